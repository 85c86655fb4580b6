package route

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// numbers spells from 1 to count, with commas between.
func numbers(count int) string {
	var all []string
	for i := range count {
		all = append(all, fmt.Sprint(i+1))
	}
	return strings.Join(all, ",")
}

func TestEach(t *testing.T) {
	expect(t, `
routes:
  - {match: /json, each: body.ids, object: "doc:{item}", action: read, where: {item: '[1-9]\d*'}}
  - {match: /root, each: body, object: "doc:{item.a.b}", action: "{item.do}", accept: {body: []}}
  - {match: /query, each: query.id, object: "doc:{item}", action: read}
  - {match: /rails, each: "form.ids[]", object: "doc:{item}", action: read}
  - match: /tied/{owner}
    object: user:{owner}
    action: read
    also: [{each: body.docs, object: "doc:{owner}-{n}", action: write}]
    require: [{each: body.docs, from: "user:{owner}", path: owns, to: "doc:{n}"}]
    where: {item.name: 'docs/(?P<n>\d+)', item.kind: doc}`,
		`POST /json {"ids": [1, "2", 1, "1"]}`, "read doc:1, read doc:2",
		`POST /json {"ids": [1, "02"]}`, "400 {item} is not in the form",
		`POST /json {"ids": []}`, "400 body.ids must list at least one element",
		`POST /json {"ids": null}`, "400 at least one",
		`POST /json {}`, "400 at least one",
		`POST /json`, "400 at least one",
		`POST /json {"ids": 1}`, "400 must be an array",
		`POST /json {"ids": {"0": 1}}`, "400 must be an array",
		`POST /json {"ids": [1], "ids": [2]}`, "400 repeated",
		`POST /json {"ids": [1], "IDs": [2]}`, "400 might take for ids",
		`POST /json {"ids": [`+numbers(maxElements+1)+`]}`, "400 more than 1000 elements",

		`POST /root [{"a": {"b": 1}, "do": "read"}, {"a": {"b": 1}, "do": "write"}]`, "read doc:1, write doc:1",
		`POST /root [{"a": {"b": 1, "c": 2}, "do": "read"}]`, `400 "a.c"`,
		`POST /root [{"a": {"b": true}, "do": "read"}]`, "400 no value for {item.a.b}",
		`POST /root [{"a": {"b": 1}, "do": "read"}, null]`, "400 no value for {item.a.b}",

		"GET /query?id=1&x=3&%69d=2", "read doc:1, read doc:2",
		"GET /query?id=1&id=", "400 no value for {item}",
		"GET /query?id=1,2", "400 holds a comma",
		"GET /query?id=1&id[]=2", "400 might take for id",
		"GET /query?id=1&ID=2", "400 might take for id",
		"GET /query", "400 at least one",

		"POST /rails ids[]=1&ids%5B%5D=2", "read doc:1, read doc:2",
		"POST /rails ids[]=1&ids=2", "400 might take for",
		"POST /rails ids[]=1&ids[0]=2", "400 might take for",
		"POST /rails?ids[]=2 ids[]=1", "400 in the query too",
		"POST /rails?ids=2 ids[]=1", "400 in the query too",

		`POST /tied/bo {"docs": [{"name": "docs/1", "kind": "doc"}, {"name": "docs/2", "kind": "doc"}]}`,
		"read user:bo, write doc:bo-1, write doc:bo-2, user:bo owns doc:1, user:bo owns doc:2",
		`POST /tied/bo {"docs": [{"name": "docs/1", "kind": "folder"}]}`, "400 {item.kind} is not in the form",
	)
}

func TestTheListsOfOneRequestHaveALimit(t *testing.T) {
	entries := func(format string) string {
		var all []string
		for i := range maxExpanded/maxElements + 1 {
			all = append(all, fmt.Sprintf(format, i))
		}
		return "[" + strings.Join(all, ", ") + "]"
	}
	request := `POST /a {"ids": [` + numbers(maxElements) + `]}`
	const route = `routes: [{match: /a, object: "doc:1", action: read, `
	expect(t, route+"also: "+entries(`{each: body.ids, object: "doc:%d-{item}", action: read}`)+"}]", request, "400 more than 4000 checks")
	expect(t, route+"require: "+entries(`{each: body.ids, to: "doc:%d-{item}", path: owns}`)+"}]", request, "400 more than 4000 requirements")

	adds := entries(`{each: body.ids, edge: "{subject} owns doc:%d-{item}"}`)
	m, q, err := ask(Must(compileFile(t, route+"on_success: {add: "+adds+"}}]"))(t), newRequest(request))
	OK(t, err)
	_, err = m.Prepare(&q)
	Fails(t, err, "more than 4000 effects")
}

func TestIfGiven(t *testing.T) {
	expect(t, logRoute+"\n    where: {body.model_id: 'm\\d', item.model_id: 'm\\d'}",
		`POST /log {"run_id": 1}`, "write doc:1",
		`POST /log {"run_id": 1, "model_id": null, "metrics": null}`, "write doc:1",
		`POST /log {"run_id": 1, "metrics": []}`, "write doc:1",
		`POST /log?also=2 {"run_id": 1, "model_id": "m1", "metrics": [{"key": 1}, null, {"model_id": "m2"}]}`,
		"write doc:1, write doc:m1, write doc:m2, write doc:2",
		`POST /log {"run_id": 1, "model_id": "x"}`, "400 not in the form",
		`POST /log {"run_id": 1, "metrics": [{"model_id": "x"}]}`, "400 not in the form",
		`POST /log {"run_id": 1, "model_id": ""}`, "400 not empty",
		`POST /log {"run_id": 1, "model_id": false}`, "400 must be a number",
		`POST /log {"run_id": 1, "model_id": []}`, "400 must be a number",
		`POST /log {"run_id": 1, "model_id": {}}`, "400 must be a number",
		`POST /log {"run_id": 1, "model_id": "\ud800"}`, "400 must be a number",
		`POST /log {"run_id": 1, "model_id": null, "model_id": "m1"}`, "400 repeated",
		`POST /log {"run_id": 1, "modelId": "m1"}`, "400 might take for model_id",
		`POST /log {"run_id": 1, "metrics": [{"modelId": "m1"}]}`, "400 might take for model_id",
		`POST /log {"run_id": 1, "metrics": {"model_id": "m1"}}`, `400 "metrics.model_id"`,
		`POST /log {"run_id": 1, "metrics": [[{"model_id": "m1"}]]}`, `400 "metrics.model_id"`,
		`POST /log?model_id=m1 {"run_id": 1}`, "400 from another place",
		`POST /log?also= {"run_id": 1}`, "400 not empty",
	)
	// Here accept lets the other shapes by, so it is for if_given to refuse them.
	expect(t, `
accept: {query: [], body: [p, list]}
routes:
  - match: /a
    object: doc:1
    action: read
    also:
      - {if_given: body.p.id, object: "doc:{body.p.id}", action: read}
      - {if_given: query.id, object: "doc:{query.id}", action: write}
      - {each: body.list, if_given: body.list, object: "doc:{item}", action: list}
    aliases: {query.id: [query.uuid]}`,
		"GET /a", "read doc:1",
		"GET /a?uuid=2", "read doc:1, write doc:2",
		`POST /a {"p": null, "list": []}`, "read doc:1",
		`POST /a {"p": {"id": 2}, "list": [3]}`, "read doc:1, read doc:2, list doc:3",
		`POST /a {"p": [{"id": 2}]}`, "400 must be a number",
		`POST /a {"p": "{\"id\": 2}"}`, "400 must be a number",
		`POST /a [{"p": {"id": 2}}]`, "400 must be a number",
		`POST /a {"list": [null]}`, "400 no value for {item}",
		`POST /a p[id]=2`, "400 must be JSON",
	)
}

func TestEffectsForEachElement(t *testing.T) {
	table := Must(compileFile(t, `
routes:
  - match: /a
    object: doc:1
    action: write
    accept: {query: [], body: []}
    where: {item.id: '\d+'}
    on_success:
      remove:
        - {each: body.gone, if_given: item, edge: "user:{item} owns {object}"}
        - {each: response.body.left, if_given: item.user, edge: "user:{item.user} owns {object}"}
      add:
        - {each: response.body.made, edge: "{subject} owns doc:{response.body.kind}{item.id}"}
        - {if_given: body.for, edge: "user:{body.for} owns {object}"}`))(t)
	effects := func(request, answer string) string {
		m, q, err := ask(table, newRequest("POST /a "+request))
		OK(t, err)
		pending := Must(m.Prepare(&q))(t)
		Equal(t, pending.Missing, []string{"item.id", "item.user", "response.body.kind", "response.body.left", "response.body.made"})
		a := &inbound.Answer{Body: []byte(answer)}
		filled, err := pending.Effects(a, Must(a.JSON())(t))
		if err != nil {
			return err.Error()
		}
		var all []string
		for _, p := range filled.Remove {
			all = append(all, "-"+p.From)
		}
		for _, added := range filled.Add {
			all = append(all, added.From+" "+added.To)
		}
		return strings.Join(all, ", ")
	}
	Equal(t, effects(`{"gone": ["bo", "cy"], "for": "di"}`, `{"kind": "d", "made": [{"id": 2}, {"id": 3}], "left": [{}, {"user": "ed"}]}`),
		"-user:bo, -user:cy, -user:ed, user:ana doc:d2, user:ana doc:d3, user:di doc:1")
	Equal(t, effects(`{}`, `{"made": []}`), "")
	Contains(t, effects(`{}`, `{}`), "response.body.made is missing")
	Contains(t, effects(`{}`, `{"made": [`+numbers(maxElements+1)+`]}`), "at most 1000 elements")
	Contains(t, effects(`{}`, `{"kind": "d", "made": [{"id": 2}, {"id": "x"}]}`), "{item.id} is missing, or not in the form")
	Contains(t, effects(`{}`, `{"made": [], "left": {"user": "ed"}}`), "response.body.left is missing")
	Contains(t, effects(`{}`, `{"made": [], "left": [{"User": "ed"}]}`), "{item.user} is repeated")
}

func TestARestrictionOnItemsIsForTheListsThatUseIt(t *testing.T) {
	table := Must(compileFile(t, `
routes:
  - match: /a
    each: query.id
    object: user:{item}
    action: read
    where: {item: '[a-z]+', item.id: '\d+'}
    filter: {items: ., object: "doc:{item.id}", action: read}`))(t)
	Contains(t, outcome(table, newRequest("GET /a?id=7")), "{item} is not in the form")
	m, q, err := ask(table, newRequest("GET /a?id=bo"))
	OK(t, err)
	for item, passes := range map[string]bool{`{"id": 7}`: true, `{"id": "x"}`: false} {
		document := Must((&inbound.Answer{Body: []byte(item)}).JSON())(t)
		_, err := Must(m.Prepare(&q))(t).Item(document, document.Root())
		Equal(t, err == nil, passes)
	}
}
