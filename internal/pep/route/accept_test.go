package route

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAClosedQuery(t *testing.T) {
	expect(t, `
accept: {query: [page]}
routes:
  - {match: /a, object: "doc:{query.run_id}", action: read, accept: {query: [path, sort, runId, "run_id[]", "user[name]"]}}
  - {match: "/b/{id}", object: "doc:{id}", action: read, accept: {query: [id, ID, _id, "id[x]"]}}
  - {match: /c, object: "doc:{query.user[id]}", action: read, accept: {query: [user, "user[name]"]}}
  - {match: /open, object: "doc:1", action: read, accept: {query: any}}
  - {match: /word, object: "doc:1", action: read, accept: {query: [any]}}
  - {match: /public, public: true}`,
		"GET /a?run_id=7&page=2&path=x&&path=y&user%5Bname%5D=a", "read doc:7",
		"GET /a?run_id=7&sort[by][]=name", "read doc:7",
		"GET /a?run_id=7&run_uuid=8", `400 the query has the key "run_uuid", which this route does not accept`,
		"GET /a?run_id=7&Page=2", `400 "Page"`,
		"GET /a?run_id=7&=8", `400 ""`,
		"GET /a?run_id=7&sort.id=8", `400 "sort.id"`, // PHP reads sort_id
		"GET /a?run_id=7&sort[id=8", `400 "sort[id"`, // and here too
		"GET /a?run_id=7&[sort]=8", `400 "[sort]"`,
		"GET /a?run_id=7&page=1;run_id=8", `400 raw ";"`,
		"GET /a?run_id=7&runId=8", "400 might take for run_id",
		"GET /a?run_id=7&run_id[]=8", "400 might take for run_id",
		"GET /a?run_id=7&"+strings.Repeat("s", 99), `400 "`+strings.Repeat("s", inbound.MaxQuoted)+`"`,

		"GET /b/7?id=7", "400 reads id from another place",
		"GET /b/7?ID=8", "400 reads id from another place",
		"GET /b/7?_id=8", "400 reads id from another place",
		"GET /b/7?id[x]=8", "400 reads id from another place",

		"GET /c?user[id]=7&user[name]=a", "read doc:7",
		"GET /c?user[id]=7&user[id][]=8", "400 might take for user[id]",
		"GET /c?user[id]=7&user=8", "400 might take for user[id]",

		"GET /open?x=1", "read doc:1",
		"GET /word?any=1", "read doc:1",
		"GET /word?x=1", `400 "x"`,
		"GET /public?x=1", "public",
	)
}

func TestAClosedBody(t *testing.T) {
	expect(t, `
accept: {body: [note]}
routes:
  - {match: /a, object: "doc:{body.run.id}", action: write, accept: {body: [metrics.key, tags]}}
  - {match: /whole, object: "doc:{body.params.run_id}", action: write, accept: {body: [params], query: [params, run_id]}}
  - {match: "/b/{id}", object: "doc:{id}", action: write, accept: {body: [id, title]}}
  - {match: /form, object: "doc:{form.id}", action: write}
  - {match: /upload, object: "doc:1", action: write, accept: {body: any}}`,
		`POST /a {"run": {"id": 7}, "note": [{"id": 8}], "tags": {"a": {"b": 1}}, "metrics": [{"key": 1}, null, [{"key": {}}]]}`, "write doc:7",
		`POST /a {"run": {"id": 7}, "metrics": {"key": 1}, "\u0074ags": null}`, "write doc:7",
		`POST /a {"run": {"id": 7, "owner": 8}}`, `400 the body has the key "run.owner", which this route does not accept`,
		`POST /a {"run": {"id": 7}, "metrics": [{"key": 1}, {"model_id": 8}]}`, `400 "metrics.model_id"`,
		`POST /a {"run": {"id": 7}, "metrics": [], "metrics": [{"model_id": 8}]}`, `400 "metrics.model_id"`,
		`POST /a {"run": {"id": 7}, "metrics": [8]}`, `400 "metrics" holds a type`,
		`POST /a {"run": {"id": 7}, "metrics": `+strings.Repeat("[", 9)+strings.Repeat("]", 9)+`}`, `400 "metrics" holds a type`,
		`POST /a {"run": {"id": 7}, "run.id": 8}`, `400 "run.id"`,
		`POST /a {"run": {"id": 7}, "Tags": 8}`, `400 "Tags"`,
		`POST /a {"run": {"id": 7}, "other": null}`, `400 "other"`,
		`POST /a {"run": {"id": {"$ne": 7}}}`, `400 "run.id.$ne"`,
		`POST /a {"run": [{"id": 7}]}`, `400 "run.id"`,

		`POST /whole {"params": {"run_id": 7, "more": {"runId": 1}}}`, "write doc:7",
		`POST /whole {"params": {"run_id": 7, "runId": 8}}`, "400 might take for run_id",
		`POST /whole?params[run_id]=8 {"params": {"run_id": 7}}`, "400 reads params.run_id from another place",

		`POST /b/7`, "write doc:7",
		`POST /b/7 {"title": "a"}`, "write doc:7",
		`POST /b/7 title=a&note[x]=b`, "write doc:7",
		`POST /b/7 {"id": 7}`, "400 reads id from another place",
		`POST /b/7 id=8`, "400 reads id from another place",
		`POST /b/7 _method=DELETE`, `400 the form has the key "_method"`,
		`POST /b/7 [8]`, "400 JSON of a type",
		`POST /b/7 "{\"id\": 8}"`, "400 JSON of a type",
		`POST /b/7 {"title": "a"} {"id": 8}`, "400 not JSON",

		`POST /form id=7&note=a`, "write doc:7",
		`POST /form id=7&owner=a`, `400 "owner"`,
		`POST /upload anything`, "write doc:1",
	)
}

func TestAClosedBodyMustSayWhatItIs(t *testing.T) {
	table := Must(compileFile(t, `routes: [{match: /a, object: "doc:1", action: write, accept: {body: [title]}}]`))(t)
	for _, contentType := range []string{"", "text/plain", "multipart/form-data; boundary=x", "application/xml"} {
		r := newRequest(`POST /a {"title": "&id=8&"}`)
		r.Headers[0].Value = contentType
		Contains(t, outcome(table, r), "must be JSON or a URL-encoded form")
	}
}

func TestAnyAcceptRefusesTheBodyOfARead(t *testing.T) {
	expect(t, `
routes:
  - {match: /released, object: "doc:1", action: read}
  - {match: /query, object: "doc:1", action: read, accept: {query: []}}
  - {match: /any, object: "doc:1", action: read, accept: {body: any}}
  - {match: /lists, object: "doc:1", action: read, accept: {body: [q]}}
  - {match: /reads, object: "doc:{body.id}", action: read, accept: {query: []}}`,
		`GET /released {"id": 8}`, "read doc:1",
		`GET /query {"id": 8}`, "400 no body with a GET",
		`HEAD /query id=8`, "400 no body with a HEAD",
		`DELETE /any {"id": 8}`, "400 no body with a DELETE",
		`DELETE /query`, "read doc:1",
		`POST /query {"id": 8}`, "read doc:1",
		`GET /lists {"q": 8}`, "read doc:1",
		`GET /lists {"id": 8}`, `400 "id"`,
		`GET /reads {"id": 8}`, "read doc:8",
	)
}

func TestAnOpenBodyIsNotWaitedFor(t *testing.T) {
	table := Must(compileFile(t, `
routes:
  - {match: /a, select: {query.op: upload}, object: "doc:1", action: write, accept: {query: []}}
  - {match: /a, select: {query.op: rpc, body.method: get}, object: "doc:1", action: read}`))(t)
	r := newRequest("PUT /a?op=upload")
	Equal(t, outcome(table, r), "write doc:1")
	Equal(t, r.Envelope.(*sentBody).reads, 0)
}

func TestAliases(t *testing.T) {
	expect(t, `
routes:
  - {match: /a, object: "doc:{query.run_id}", action: read, aliases: {query.run_id: [query.run_uuid]}, where: {query.run_uuid: '\d+'}}
  - {match: "/b/{id}", object: "doc:{id}", action: write, aliases: {id: [body.id]}}
  - {match: "/c/{id}", object: "doc:1", action: write, aliases: {id: [query.id, form.id, body.id]}, accept: {query: [], body: []}}
  - {match: /d, each: body.runs, object: "doc:{item.id}", action: read, aliases: {item.id: [item.uuid]}, accept: {body: []}}
  - {match: /e, object: "doc:1", action: read, aliases: {query.a: [header.a]}}`,
		"GET /a?run_id=7", "read doc:7",
		"GET /a?run_uuid=7", "read doc:7",
		"GET /a?run_uuid=7&run_id=7", "read doc:7",
		"GET /a?run_uuid=7&run_id=8", "400 {query.run_id} and {query.run_uuid} must be the same",
		"GET /a?run_uuid=7&run_id=", "400 not empty",
		"GET /a?run_uuid=7&run_id[]=8", "400 might take for run_id",
		"GET /a?run_uuid=7&runId=8", "400 might take for run_id",
		"GET /a?run_id=x", "400 not in the form",
		"GET /a", "400 no value for {query.run_id}",

		"PUT /b/7", "write doc:7",
		`PUT /b/7 {"title": 1}`, "write doc:7",
		`PUT /b/7 {"id": 7}`, "write doc:7",
		`PUT /b/7 {"id": "7"}`, "write doc:7",
		`PUT /b/7 {"id": 8}`, "400 must be the same",
		`PUT /b/7 {"id": 7.0}`, "400 must be the same",
		`PUT /b/7 {"id": null}`, "400 must be the same",
		`PUT /b/7 {"id": [8]}`, "400 must be a number",
		`PUT /b/7 {"ID": 8}`, "400 might take for id",
		`PUT /b/7 [{"id": 8}]`, "400 must be a number",
		`PUT /b/7 id=8`, "400 must be JSON",

		"PUT /c/7?id=7 id=7", "write doc:1",
		`PUT /c/7?id=7 {"id": 7}`, "write doc:1",
		"PUT /c/7 id=8", "400 must be the same",
		`PUT /c/7 {"id": 8}`, "400 must be the same",

		`POST /d {"runs": [{"id": 1}, {"uuid": 2}, {"id": 3, "uuid": 3}]}`, "read doc:1, read doc:2, read doc:3",
		`POST /d {"runs": [{"id": 1}, {"id": 1, "uuid": 2}]}`, "400 must be the same",
		"GET /e", "400 no value for {query.a}",
	)
}

const logRoute = `
routes:
  - match: POST /log
    object: doc:{body.run_id}
    action: write
    also:
      - {if_given: body.model_id, object: "doc:{body.model_id}", action: write}
      - {each: body.metrics, if_given: item.model_id, object: "doc:{item.model_id}", action: write}
      - {each: query.also, if_given: item, object: "doc:{item}", action: write}
    accept: {query: [page], body: [metrics.key]}`

// The oracle decodes the request with the standard library, and takes every value that is not listed for an id.
func FuzzAClosedRouteChecksEveryID(f *testing.F) {
	f.Add("also=3&page=1", `{"run_id": 1, "model_id": "2", "metrics": [{"key": "a", "model_id": 4}, null, {"model_id": null}]}`)
	f.Add("also[]=3", `{"run_id": "\u0031", "metrics": [[{"model_id": 4}]], "modelId": 5}`)
	f.Add("%61lso=3&page[a]=1", `{"run_id": 1, "metrics": null, "metrics": {"model_id": 4}}`)
	table := Must(compileFile(f, logRoute))(f)
	f.Fuzz(func(t *testing.T, query, body string) {
		r := newRequest("POST /log " + body)
		r.Target += "?" + query
		m, q, err := ask(table, r)
		if m == nil || err != nil {
			return
		}
		checked := append([]Check{q.Check}, q.Also...)
		for _, id := range slices.Concat(idsInQuery(t, query), idsInJSON(t, body)) {
			if !slices.Contains(checked, Check{Object: "doc:" + id, Action: "write"}) {
				t.Fatalf("no check saw %q", id)
			}
		}
	})
}

func idsInQuery(t *testing.T, query string) (ids []string) {
	for pair := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(pair, "=")
		key = Must(url.QueryUnescape(key))(t)
		if pair != "" && key != "page" && !strings.HasPrefix(key, "page[") {
			ids = append(ids, Must(url.QueryUnescape(value))(t))
		}
	}
	return ids
}

// idsInJSON goes by tokens, so that it sees both values of a repeated key.
func idsInJSON(t *testing.T, body string) (ids []string) {
	decoder := json.NewDecoder(strings.NewReader(body))
	decoder.UseNumber()
	var read func(path string)
	read = func(path string) {
		switch token := Must(decoder.Token())(t).(type) {
		case json.Delim:
			for decoder.More() {
				below := path
				if token == '{' {
					below += "/" + Must(decoder.Token())(t).(string)
				}
				read(below)
			}
			Must(decoder.Token())(t)
		case nil:
		default:
			if !strings.HasPrefix(path+"/", "/metrics/key/") {
				ids = append(ids, fmt.Sprint(token))
			}
		}
	}
	read("")
	return ids
}
