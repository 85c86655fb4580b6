package route

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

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
			if register(mux, text) {
				specs = append(specs, settings.Route{Match: []string{text}, Object: fmt.Sprint("x:", len(specs)), Action: "a"})
			}
		}
		var problems problem.List
		routes := Compile(specs, Shared{}, model, &problems)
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
			found, _, err := routes.find(&inbound.Request{Method: method, Host: host, Target: target})
			OK(t, err)
			if found != nil {
				var index int
				Must(fmt.Sscanf(found.routes[0].checks[0].object.sample(), "x:%d", &index))(t)
				Equal(t, [2]string{method + " " + host + target, specs[index].Match[0]}, [2]string{method + " " + host + target, want})
				matched++
			} else if want != "" && !strings.HasSuffix(want, "/") && !strings.HasSuffix(want, "...}") {
				// Only a route that takes the rest of the path is ever passed over.
				t.Fatalf("%s %s%s has no route; want %s", method, host, target, want)
			}
		}
	}
	Equal(t, matched > 3000, true)
}

func TestABroaderRouteDoesNotDecideTheTwinOfAPath(t *testing.T) {
	specs := []settings.Route{{Match: []string{"/"}, Public: true}, {Match: []string{"/files/{dir}/{rest...}"}, Public: true}, {Match: []string{"/open/"}, Public: true}}
	for _, match := range []string{"/files/secret", "/admin/", "/docs/{id}", "/open"} {
		specs = append(specs, settings.Route{Match: []string{match}, Object: "x:1", Action: "a"})
	}
	routes := Compile(specs, Shared{}, Must(schema.Compile([]string{"x"}, nil))(t), new(problem.List))
	for target, want := range map[string]bool{"/files/secret/": false, "/admin": false, "/docs/1/": false, "/files/other/": true, "/open/": true, "/other/": true} {
		found, _, err := routes.find(&inbound.Request{Method: "GET", Target: target})
		Equal(t, [3]any{target, found != nil, err}, [3]any{target, want, nil})
	}
}

// register reports whether ServeMux takes the pattern.
func register(mux *http.ServeMux, text string) (taken bool) {
	defer func() { taken = recover() == nil }()
	mux.Handle(text, http.NotFoundHandler())
	return true
}
