package route

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

func compilePatterns(t *testing.T, patterns ...string) (*Table, error) {
	var specs []settings.Route
	for _, text := range patterns {
		specs = append(specs, settings.Route{Match: []string{text}, Public: true})
	}
	var problems problem.List
	return Compile(specs, Shared{}, Must(schema.Compile([]string{"x"}, nil))(t), &problems), problems.Err()
}

// The first release left syntax and conflicts to ServeMux.
func TestWhatServeMuxTakesIsValidAndNothingElseOfItsKind(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	refused := 0
	for range 1000 {
		mux, taken := http.NewServeMux(), []string{}
		for range 8 {
			text := pick("", "GET ", "HEAD\t", "PUT  ", "CONNECT ") + pick("", "", "h")
			for range random.IntN(3) {
				text += "/" + pick("a", "a", "%61", "b}", "{v}", "{w}", "{é1}", "{1}", "{}", "..", "{$}", "{r...}", "%", "%7Bv%7D", "{v")
			}
			text += "/" + pick("", "a", "{last}", "{rest...}", "{$}", "{...}", ".")
			routes, err := compilePatterns(t, append(slices.Clip(taken), text)...)
			if err == nil && routes.router.hasCrossings {
				err = errors.New("it conflicts for ServeMux, where we refuse only the requests that match both")
			}
			if Equal(t, [3]any{taken, text, err == nil}, [3]any{taken, text, register(mux, text)}); err == nil {
				taken = append(taken, text)
			} else if strings.Contains(err.Error(), "conflicts") {
				refused++
			}
		}
	}
	Equal(t, refused > 100, true)
	Must(compilePatterns(t, "/{y}/%2F", "/a/{x}", "GET /b/c/{id} "))(t)
}

// The reference knows a pattern only by the set of requests that it matches.
func TestTextBesideAVariableAgreesWithSetsOfRequests(t *testing.T) {
	var segments, targets []string
	for _, prefix := range []string{"", "a", "ab", "b"} {
		for _, suffix := range []string{"", "a", "ba", "b"} {
			segments = append(segments, prefix+"z"+suffix, prefix+suffix)
		}
	}
	segments = slices.DeleteFunc(segments, func(s string) bool { return s == "" })
	for _, first := range segments {
		for _, second := range segments {
			targets = append(targets, "/"+first+"/"+second)
		}
	}
	random, conflicts, nested := rand.New(rand.NewPCG(3, 4)), 0, 0
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	segment := func(name string) string {
		return pick(pick("", "a", "ab", "b")+name+pick("", "a", "ba", "b"), pick("", "a")+name+pick("", "a"), name, pick("a", "aba"))
	}
	within := func(a, b []string) bool {
		return !slices.ContainsFunc(a, func(target string) bool { return !slices.Contains(b, target) })
	}
	for range 40 {
		var taken []string
		sets := map[string][]string{}
		for range 10 {
			text := "/" + segment("{v}") + "/" + segment("{w}")
			expression := regexp.MustCompile("^" + strings.NewReplacer("{v}", "[^/]+", "{w}", "[^/]+").Replace(text) + "$")
			set := slices.DeleteFunc(slices.Clone(targets), func(target string) bool { return !expression.MatchString(target) })
			repeats := slices.ContainsFunc(taken, func(other string) bool { return slices.Equal(set, sets[other]) })
			_, err := compilePatterns(t, append(slices.Clip(taken), text)...)
			if Equal(t, [3]any{taken, text, err != nil}, [3]any{taken, text, repeats}); !repeats {
				taken, sets[text] = append(taken, text), set
			}
		}
		routes, want := Must(compilePatterns(t, taken...))(t), map[string]string{}
		slices.SortFunc(taken, func(a, b string) int { return len(sets[b]) - len(sets[a]) })
		for _, text := range taken {
			for _, target := range sets[text] {
				switch broader := want[target]; {
				case broader == "":
					want[target] = text
				case broader != "refused" && within(sets[text], sets[broader]):
					want[target] = text
					nested++
				default:
					want[target] = "refused"
					conflicts++
				}
			}
		}
		for _, target := range targets {
			found, _, err := routes.find(&inbound.Request{Method: "GET", Target: target})
			got := ""
			if err != nil {
				got = "refused"
			} else if found != nil {
				got = found.routes[0].text
			}
			Equal(t, [2]string{target, got}, [2]string{target, want[target]})
		}
	}
	Equal(t, conflicts > 50 && nested > 500, true)
}

func TestABadPatternIsExplained(t *testing.T) {
	for patterns, want := range map[string]string{
		"/d/{a}.json|/d/{b}.json": "they match the same requests",
		"/d/{id}.{format}":        "more than one variable",
		"/d/x{rest...}":           "no text may share a segment with {rest...}",
		"/d/{id:[0-9]+}":          "use where",
		"/d/{id}}":                "do not pair up",
		"/{id}/v{id}":             "two variables named id",
	} {
		_, err := compilePatterns(t, strings.Split(patterns, "|")...)
		Fails(t, err, want)
	}
}

func TestAVariableBesideTextHasOneReading(t *testing.T) {
	var problems problem.List
	routes := Compile([]settings.Route{
		{Match: []string{"/d/{id}.json"}, Object: "x:{id}", Action: "a"}, {Match: []string{"/d/{id}"}, Object: "x:bare-{id}", Action: "a"},
		{Match: []string{"/é({id})"}, Object: "x:{id}", Action: "a"}, {Match: []string{"/p/{id}.json"}, Object: "x:{id}", Action: "a"}, {Match: []string{"/p/{any}/"}, Public: true},
	}, Shared{}, Must(schema.Compile([]string{"x"}, nil))(t), &problems)
	OK(t, problems.Err())
	for target, want := range map[string]string{
		"/d/7.json": "x:7", "/d/%37%2E1.json": "x:7.1", "/d/7.json.json": "x:7.json", "/d/.json": "x:bare-.json", "/%C3%A9%287%29": "x:7",
		"/d/7%2Ejson": "refused", "/d/7.js%6Fn": "refused", "/d/...json": "refused", "/d/%2E.json": "refused", "/d/a%2Fb.json": "refused", "/d/7.json;x": "refused",
		"/p/7.json/": "no route",
	} {
		got := "no route"
		if match, found, err := routes.Match(&inbound.Request{Method: "GET", Target: target}); err != nil {
			got, _, _ = strings.Cut(err.Error(), ":")
		} else if found {
			got = Must(match.Resolve(identity.Identity{}))(t).Object
		}
		Equal(t, fmt.Sprint(target, " ", got), fmt.Sprint(target, " ", want))
	}
}
