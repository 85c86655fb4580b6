package route

import (
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pip"
)

var docs = pip.Model{
	Types:      []string{"user", "doc"},
	Conditions: map[string]pip.Condition{"small": {Params: map[string]string{"size": "int"}, CEL: "size < 5"}},
	Labels:     map[string][]string{"owns": {"user -> doc", "user -> doc with small"}, "views": {"user:* -> doc"}},
}

// compileOne takes the keys of a route, in YAML.
func compileOne(t *testing.T, keys string) (*Table, error) {
	var spec settings.Route
	OK(t, (&yamlfile.Decoder{Shorthand: settings.Shorthand}).Decode(Must(yamlfile.Parse("", []byte("{"+keys+"}")))(t), &spec))
	var problems problem.List
	table := Compile([]settings.Route{spec}, Shared{}, Must(docs.Compile())(t), &problems)
	return table, problems.Err()
}

// resolve puts a request of Ana's to one route.
func resolve(t *testing.T, keys, target string) (Match, Question, error) {
	m, found, err := Must(compileOne(t, keys))(t).Match(&inbound.Request{Method: "GET", Target: target})
	OK(t, err)
	Equal(t, found, true)
	q, err := m.Resolve(identity.Identity{Subject: "user:ana", Claims: map[string]any{"sizes": []any{"1", "2"}}})
	return m, q, err
}

const readsDoc = `match: /d, object: "doc:1", action: read, `

func TestAQuestionTakesTheMethodAGroupAndAWholeClaim(t *testing.T) {
	_, q, err := resolve(t, `match: "/{file}", where: {file: '(?P<id>\d+)\.txt'}, object: "doc:{id}", action: "{method}",
		context: {size: "{claim.sizes}"}`, "/12.txt")
	OK(t, err)
	Equal(t, q.Check, Check{Object: "doc:12", Action: "GET"})
	Equal(t, q.Params, map[string]any{"size": []any{"1", "2"}})
}

func TestAValueThatCannotBeReadRefusesTheRequest(t *testing.T) {
	for _, c := range []struct{ keys, target, want string }{
		{readsDoc + `context: {size: "{query.n}"}`, "/d?n=1&n=9", "repeated"},
		{readsDoc + `where: {query.n: ".*"}`, "/d?n=1&n=9", "repeated"},
		{`match: /d, object: "doc:1", action: "{query.do}"`, "/d?do=re(ad", "does not spell an action"},
	} {
		_, _, err := resolve(t, c.keys, c.target)
		Is(t, err, inbound.ErrRefused)
		Fails(t, err, c.want)
	}
}

func TestARemovalFromAnyEntityNeedsAKnownLabel(t *testing.T) {
	const keys = readsDoc + `where: {query.label: "views|likes"}, on_success: {remove: ["* {query.label} {object}", "* views {object}"]}`
	m, q, err := resolve(t, keys, "/d?label=views")
	OK(t, err)
	Equal(t, Must(m.Prepare(&q))(t).Planned.Remove[0].Label, "views")

	m, q, err = resolve(t, keys, "/d?label=likes")
	OK(t, err)
	_, err = m.Prepare(&q)
	Fails(t, err, `unknown label "likes"`)
}

func TestMistakesInARoute(t *testing.T) {
	adds := func(terms string) string {
		return readsDoc + `on_success: {add: [{edge: "{subject} owns {object}", ` + terms + "}]}"
	}
	for _, c := range [][2]string{
		{`match: "http://h/d", public: true`, "with no scheme"},
		{`match: "GET d", public: true`, "needs a pattern with a path"},
		{`match: "GET,PUT /d", public: true`, "is not a method"},
		{`match: /d, public: true, where: {claim.role: admin}`, "a public route reads no token"},
		{`match: /d, action: read`, "needs an object and an action"},
		{`match: /d, object: "doc:{id", action: read`, "do not pair up"},
		{readsDoc + `context: {sise: "1"}`, `no condition in the model has the parameter "sise"`},
		{readsDoc + `filter: {items: "", object: "doc:{item.id}", action: read}`, "a filter needs items"},
		{readsDoc + "require: [" + strings.Repeat("{path: owns},", maxEntries+1) + "]", "at most 32 entries"},
		{readsDoc + "on_success: {forget: [" + strings.Repeat(`"doc:1",`, maxEffects+1) + "]}", "at most 32 entries"},
		{adds("expires_in: 1h, expires: 2030-01-01T00:00:00Z"), "takes the place of expires"},
		{adds("params: {size: 1}"), "params need a condition"},
		{adds("condition: small, params: {size: large}"), "params.size"},
	} {
		_, err := compileOne(t, c[0])
		Fails(t, err, c[1])
	}
	var problems problem.List
	Compile(make([]settings.Route, maxRoutes+1), Shared{}, Must(docs.Compile())(t), &problems)
	Fails(t, problems.Err(), "the limit is 10000")
}
