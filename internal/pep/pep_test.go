package pep

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

type body struct {
	inbound.Envelope // nil: anything else panics
	text             string
}

func (b body) Body() ([]byte, bool) { return []byte(b.text), b.text != "cut" }

var model = pip.Model{Types: []string{"x"}}

// stateWith has a route that asks for one action, and a policy that allows just that.
func stateWith(t *testing.T, module, asked, allowed string) *State {
	checked := Must(schema.Compile(model.Types, nil))(t)
	var problems problem.List
	state := &State{
		Timeout:  time.Minute,
		Routes:   route.Compile([]settings.Route{{Match: []string{"/{action}"}, Object: "x:1", Action: asked}}, route.Shared{}, checked, &problems),
		Subjects: identity.Compile([]settings.SubjectSource{{Peer: &settings.Peer{Type: "x"}}}, checked, nil, &problems, &problems),
		Rego:     Must(rego.Load(rego.Options{Files: []string{Dir(t, map[string]string{"a.rego": "package rppm\n" + module})}, Timeout: time.Minute}))(t),
		Policy: Must(pdp.Compile(model, pdp.Spec{
			Principals: []pdp.PrincipalRule{{Name: "p", Match: []pdp.Condition{{Path: "always"}}}},
			Rules:      []pdp.Rule{{Principal: "p", Object: "*", Actions: []string{allowed}, Effect: "allow"}},
		}))(t),
	}
	OK(t, problems.Err())
	return state
}

func enforcerWith(t *testing.T, module string) *Enforcer {
	return enforcerOf(t, stateWith(t, module, "{action}", "*"))
}

func enforcerOf(t *testing.T, state *State) *Enforcer {
	graph := Must(pip.Open(t.Context(), model, pip.Options{}))(t)
	t.Cleanup(func() { OK(t, graph.Close()) })
	observer := Must(observe.New(t.Context(), &settings.File{}, nil, Quiet))(t)
	return NewEnforcer(Must(pdp.New(t.Context(), graph, state.Policy, pdp.CacheOptions{}))(t), graph.System(), state, observer, Quiet)
}

func statusOf(e *Enforcer, target, text string, headers ...inbound.Header) int {
	v := e.Check(context.Background(), observe.Proxy, &inbound.Request{Method: "POST", Target: target, Peer: "ana", Headers: headers, Envelope: body{text: text}})
	if v.Allowed {
		return http.StatusOK
	}
	return v.Status
}

func TestABodyThatRegoCannotReadIsRefusedOnlyIfItLooks(t *testing.T) {
	e := enforcerWith(t, "allow if not large\nlarge if {\ninput.action.name == \"pay\"\nnot input.parsed_body.amount in {1, [\"1\"]}\n}")
	typed := func(mediaType string) []inbound.Header {
		return []inbound.Header{{Name: "content-type", Value: mediaType}, {Name: "content-length", Value: "1"}}
	}
	const form, parts = "application/x-www-form-urlencoded", "--b\r\nContent-Disposition: form-data; name=amount\r\n\r\n1\r\n--b--"
	for _, c := range []struct {
		text    string
		headers []inbound.Header
		want    int
	}{
		{`{"amount": 1}`, typed("application/json; charset=UTF-8"), 200}, {`{"amount": 2}`, typed("application/json"), 403},
		{`{"amount": 2}`, typed("")[1:], 403}, {` {"amount": 2}`, typed("text/plain"), 400}, {`words`, typed("text/plain"), 200},
		{`amount=1`, typed(form), 200}, {`amount=1`, typed(form)[:1], 400},
		{parts, typed("multipart/form-data; boundary=b"), 200}, {parts[:len(parts)-7], typed("multipart/form-data; boundary=b"), 400},
		{`[2]`, typed("text/plain"), 400}, {`amount=1&AMOUNT=2`, typed(form), 400},
		{`not JSON`, typed("application/json"), 400}, {`cut`, typed("application/json"), 400},
		{`{"amount": 1, "Amount": 9}`, typed("application/json"), 400}, {`{"amount": 1}`, typed("application/json; charset=utf-7"), 400},
	} {
		Equal(t, [3]any{c.text, statusOf(e, "/pay", c.text, c.headers...), statusOf(e, "/view", c.text, c.headers...)}, [3]any{c.text, c.want, 200})
	}
}

func TestAMalformedRegoResultIsIndeterminate(t *testing.T) {
	for _, result := range []string{`"yes"`, `{"allowed": 1}`, `{"allowed": true, "headers": {"x": "a\r\nb: c"}}`, `{"allowed": true, "headers": "x"}`} {
		Equal(t, statusOf(enforcerWith(t, "allow := "+result), "/a", ""), http.StatusServiceUnavailable)
	}
}

func TestAPanicIsA503ForThatRequestAlone(t *testing.T) {
	e := enforcerWith(t, `allow if input.truncated_body == false`)
	v := e.Check(t.Context(), observe.Proxy, &inbound.Request{Method: "GET", Target: "/a", Peer: "ana"}) // with no Envelope
	Equal(t, [3]any{v.Allowed, v.Status, statusOf(e, "/a", "")}, [3]any{false, http.StatusServiceUnavailable, http.StatusOK})
}

func TestASubjectSurvivesAHeader(t *testing.T) {
	Equal(t, inbound.PercentEncode("u:a b%é "), "u:a b%25%C3%A9%20")
}

func TestARequestThatMeetsAReloadSeesOnlyTheNewState(t *testing.T) {
	e, next := enforcerOf(t, stateWith(t, "allow := true", "old", "old")), stateWith(t, "allow := true", "new", "new")
	x := &exchange{request: &inbound.Request{Method: "GET", Target: "/a", Peer: "ana"}}
	reload := sync.OnceFunc(func() {
		OK(t, e.Replace(next, func() error { return e.Engine.Reload(t.Context(), next.Policy, nil) }))
	})
	e.Answer(t.Context(), &x.event, func(ctx context.Context, state *State) error {
		reload() // after the request has taken its routes, and before it is decided
		return e.check(ctx, state, x)
	})
	Equal(t, [2]string{x.event.Action, x.event.Outcome.String()}, [2]string{"new", "permit"})
}

func TestAChunkedGETHidesNoBodyFromRego(t *testing.T) {
	for text, refused := range map[string]bool{"": false, `{"amount": 9}`: true} {
		_, err := parsedBody(&inbound.Request{Method: "GET", Envelope: body{text: text}}, nil)
		Equal(t, err != nil, refused)
	}
}

func TestRegoPaysOnlyForThePartOfABodyThatItReads(t *testing.T) {
	e := enforcerWith(t, "allow if input.parsed_body.order.amount == 1\nallow if {\ninput.action.name == \"count\"\ncount(input.parsed_body.all) > 0\n}")
	json := inbound.Header{Name: "content-type", Value: "application/json"}
	order := func(key string, lines int) string {
		return `{"order": {"amount": 1}, "` + key + `": [` + strings.Repeat(`{"sku": "a", "n": 1},`, lines) + `0]}`
	}
	large := order("lines", 150_000)
	allocations := testing.AllocsPerRun(1, func() { Equal(t, statusOf(e, "/pay", large, json), http.StatusOK) })
	Equal(t, [2]any{allocations, allocations < 5000}, [2]any{allocations, true})
	Equal(t, [2]int{statusOf(e, "/pay", order("lines", 250_000), json), statusOf(e, "/count", order("all", 150_000), json)}, [2]int{400, 400})
}

func TestTextThatRegoCannotDecodeIsA400OnlyIfTheClientSentIt(t *testing.T) {
	banning := func(token string) *Enforcer {
		return enforcerWith(t, "allow if not banned\nbanned if io.jwt.decode("+token+")[1].banned")
	}
	bearer := inbound.Header{Name: "authorization", Value: "Bearer undefined"}
	Equal(t, statusOf(banning("substring(input.attributes.request.http.headers.authorization, 7, -1)"), "/a", "", bearer), 400)
	Equal(t, statusOf(banning(`"undefined"`), "/a", "", bearer), 503)
}

// Django decodes the query in the body's charset, and Express reads only its first 1,000 parts.
func TestAQueryThatABackendReadsDifferentlyIsRefused(t *testing.T) {
	e := enforcerOf(t, stateWith(t, "allow := true", "{query.do}", "read"))
	Equal(t, statusOf(e, "/a?do=read", ""), 200)
	Equal(t, statusOf(e, "/a?do=read&%2BAGQ-o=pay", "", inbound.Header{Name: "content-type", Value: "text/plain; charset=utf-7"}), 400)
	Equal(t, statusOf(e, "/a?"+strings.Repeat("&", 1000)+"do=read", ""), 400)
}

// unaffordable is a body for which the budget has no room.
type unaffordable struct {
	inbound.Envelope
	request *inbound.Request
}

func (u unaffordable) Body() ([]byte, bool) {
	return nil, u.request.Claim.Grow(inbound.BudgetBytes) == nil
}

func TestABodyThatFindsNoRoomIsA503AndNeverAPermit(t *testing.T) {
	for _, state := range []*State{
		stateWith(t, "allow := true", "{body.do}", "*"),
		stateWith(t, `allow if not input.attributes.request.http.body`, "{action}", "*"),
	} {
		e := enforcerOf(t, state)
		request := &inbound.Request{Method: "POST", Target: "/a", Peer: "ana", Claim: e.Bodies.NewClaim()}
		request.Envelope = unaffordable{request: request}
		Equal(t, e.Check(t.Context(), observe.Proxy, request).Status, http.StatusServiceUnavailable)
	}
}
