package pep

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// A target that we accept must mean the same to net/url, and must be one that no cleaning changes.
func FuzzTarget(f *testing.F) {
	for _, seed := range []string{"/", "/a/b/?x=%", "/%252F", "/a%2Fb", "//a", "/a/%2e%2e/b", "/a/..%3b/b", "/%", "/a;b", "/a\\b", "/%c0%ae", "*", "/Zo%C3%AB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := parseTarget(text)
		if err != nil {
			Is(t, err, errRefused)
			return
		}
		raw, _, _ := strings.Cut(text, "?")
		decoded := "/" + strings.Join(parsed.segments, "/")
		Equal(t, Must(url.ParseRequestURI(raw))(t).Path, decoded)
		Lacks(t, decoded+"/", "/../", "/./", "\\", "\x00", "\n")
		if !parsed.encodedSlash && decoded != "/" {
			Equal(t, path.Clean(decoded), strings.TrimSuffix(decoded, "/"))
		}
	})
}

func TestRoutesMatchAsServeMuxDoes(t *testing.T) {
	random, model := rand.New(rand.NewPCG(7, 8)), Must(schema.Compile([]string{"x"}, nil))(t)
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	matched := 0
	for range 300 {
		var specs []settings.Route
		mux := http.NewServeMux()
		for range 8 {
			text := pick("", "GET ", "HEAD ", "PUT ") + pick("", "", "h")
			for i := range random.IntN(3) {
				text += "/" + pick("a", "b", fmt.Sprintf("{v%d}", i))
			}
			text += "/" + pick("", "a", "{last}", "{rest...}", "{$}")
			if _, err := checkPattern(mux, text); err == nil {
				specs = append(specs, settings.Route{Match: text, Object: fmt.Sprint("x:", len(specs)), Action: "a"})
			}
		}
		var problems problem.List
		routes := CompileRoutes(specs, model, &problems)
		OK(t, problems.Err())
		for range 40 {
			method, host, target := pick("GET", "HEAD", "PUT", "POST"), pick("h", "other"), ""
			for range random.IntN(4) {
				target += "/" + pick("a", "b", "%61", "c")
			}
			if target == "" || random.IntN(4) == 0 {
				target += "/"
			}
			handler, want := mux.Handler(httptest.NewRequest(method, "http://"+host+target, nil))
			if fmt.Sprintf("%T", handler) != "http.HandlerFunc" {
				want = "" // a redirect, where we have no route
			}
			found, _, err := routes.find(&Request{Method: method, Host: host, Target: target})
			OK(t, err)
			if found != nil {
				var index int
				Must(fmt.Sscanf(found.object.sample(), "x:%d", &index))(t)
				Equal(t, [2]string{method + " " + host + target, specs[index].Match}, [2]string{method + " " + host + target, want})
				matched++
			} else if want != "" && !strings.HasSuffix(want, "/") && !strings.HasSuffix(want, "...}") {
				// Only a route that takes the rest of the path is ever passed over.
				t.Fatalf("%s %s%s has no route; want %s", method, host, target, want)
			}
		}
	}
	Equal(t, matched > 3000, true)
}

type body struct {
	Envelope // nil: anything else panics
	text     string
}

func (b body) Body() ([]byte, bool) { return []byte(b.text), b.text != "cut" }

var model = pip.Model{Types: []string{"x"}}

// stateWith has a route that asks for one action, and a policy that allows just that.
func stateWith(t *testing.T, module, asked, allowed string) *State {
	checked := Must(schema.Compile(model.Types, nil))(t)
	var problems problem.List
	state := &State{
		Timeout:  time.Minute,
		Routes:   CompileRoutes([]settings.Route{{Match: "/{action}", Object: "x:1", Action: asked}}, checked, &problems),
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
	return NewEnforcer(Must(pdp.New(t.Context(), graph, state.Policy, pdp.CacheOptions{}))(t), state, observer, Quiet)
}

func statusOf(e *Enforcer, target, text string, headers ...Header) int {
	v := e.Check(context.Background(), observe.Proxy, &Request{Method: "POST", Target: target, Peer: "ana", Headers: headers, Envelope: body{text: text}})
	if v.Allowed {
		return http.StatusOK
	}
	return v.Status
}

func TestABodyThatRegoCannotReadIsRefusedOnlyIfItLooks(t *testing.T) {
	e := enforcerWith(t, "allow if not large\nlarge if {\ninput.action.name == \"pay\"\nnot input.parsed_body.amount in {1, [\"1\"]}\n}")
	typed := func(mediaType string) []Header { return []Header{{"content-type", mediaType}, {"content-length", "1"}} }
	const form, parts = "application/x-www-form-urlencoded", "--b\r\nContent-Disposition: form-data; name=amount\r\n\r\n1\r\n--b--"
	for _, c := range []struct {
		text    string
		headers []Header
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
	v := e.Check(t.Context(), observe.Proxy, &Request{Method: "GET", Target: "/a", Peer: "ana"}) // with no Envelope
	Equal(t, [3]any{v.Allowed, v.Status, statusOf(e, "/a", "")}, [3]any{false, http.StatusServiceUnavailable, http.StatusOK})
}

func TestASubjectSurvivesAHeader(t *testing.T) {
	Equal(t, percentEncode("u:a b%é "), "u:a b%25%C3%A9%20")
}

func TestARequestThatMeetsAReloadSeesOnlyTheNewState(t *testing.T) {
	e, next := enforcerOf(t, stateWith(t, "allow := true", "old", "old")), stateWith(t, "allow := true", "new", "new")
	var event observe.Event
	reload := sync.OnceFunc(func() {
		OK(t, e.Replace(next, func() error { return e.Engine.Reload(t.Context(), next.Policy, nil) }))
	})
	e.Answer(t.Context(), &event, func(ctx context.Context, state *State) error {
		reload() // after the request has taken its routes, and before it is decided
		_, err := e.check(ctx, state, &Request{Method: "GET", Target: "/a", Peer: "ana"}, &event)
		return err
	})
	Equal(t, [2]string{event.Action, event.Outcome.String()}, [2]string{"new", "permit"})
}

func TestABroaderRouteDoesNotDecideTheTwinOfAPath(t *testing.T) {
	specs := []settings.Route{{Match: "/", Public: true}, {Match: "/files/{dir}/{rest...}", Public: true}, {Match: "/open/", Public: true}}
	for _, match := range []string{"/files/secret", "/admin/", "/docs/{id}", "/open"} {
		specs = append(specs, settings.Route{Match: match, Object: "x:1", Action: "a"})
	}
	routes := CompileRoutes(specs, Must(schema.Compile(model.Types, nil))(t), new(problem.List))
	for target, want := range map[string]bool{"/files/secret/": false, "/admin": false, "/docs/1/": false, "/files/other/": true, "/open/": true, "/other/": true} {
		found, _, err := routes.find(&Request{Method: "GET", Target: target})
		Equal(t, [3]any{target, found != nil, err}, [3]any{target, want, nil})
	}
}

func TestAChunkedGETHidesNoBodyFromRego(t *testing.T) {
	for text, refused := range map[string]bool{"": false, `{"amount": 9}`: true} {
		_, err := (&Request{Method: "GET", Envelope: body{text: text}}).parsedBody()
		Equal(t, err != nil, refused)
	}
}
