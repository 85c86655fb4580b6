package test

import (
	"flag"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

var (
	spellingSeed  = flag.Uint64("spelling-seed", 1, "the seed of the random spellings")
	spellingCount = flag.Int("spellings", 5000, "how many random spellings to try")
)

// A passage is a request as the backend got it, and what the decision log says was checked.
type passage struct {
	wireRequest
	decision     string
	ids, actions []string
}

// sendSpellings returns the requests that reached the backend, and those that were refused.
func sendSpellings(t *testing.T) (passed []passage, refused []wireRequest) {
	arrived := make(chan passage, 1)
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		request := wireRequest{r.Method, r.URL.Path, r.URL.RawQuery, string(body), r.Header}
		arrived <- passage{wireRequest: request, decision: r.Header.Get("X-Rppm-Decision-Id")}
	}))
	t.Cleanup(backend.Close)
	s := serve(t, project(t, "decision_timeout: 30s\nproxy: {listen: '127.0.0.1:0', upstream: '"+backend.URL+"'}",
		map[string]string{"sidecar.yaml": Must(harness.Rewrite("testdata/spellings/sidecar.yaml"))(t)}))

	spell := speller{rand.New(rand.NewPCG(*spellingSeed, 0))}
	for range *spellingCount {
		r := spell.request()
		request := Must(http.NewRequest(r.method, "http://"+s.Address["proxy"]+r.path, strings.NewReader(r.body)))(t)
		request.URL.RawQuery, request.Header = r.query, r.header
		request.Header.Set("X-User", "eve")
		reply := Must(harness.Read(Must(harness.Client.Do(request))(t)))(t) //nolint:bodyclose // Read does
		switch reply.Status {
		case http.StatusOK:
			passed = append(passed, <-arrived)
		case http.StatusBadRequest, http.StatusForbidden:
			refused = append(refused, r)
		default:
			t.Fatalf("%s: got %d", r, reply.Status)
		}
	}
	Equal(t, len(arrived), 0)

	lines := map[any]any{}
	for _, line := range s.decisions(*spellingCount) {
		lines[line["decision_id"]] = line
	}
	for i, p := range passed {
		line := lines[p.decision]
		checks := []any{line, line.(map[string]any)["checks"]}
		for _, object := range valuesAt(checks, []string{"object"}) {
			passed[i].ids = append(passed[i].ids, strings.TrimPrefix(object, "doc:"))
		}
		passed[i].actions = valuesAt(checks, []string{"action"})
	}
	return passed, refused
}

// unchecked returns each id, operation and method that a service would find in a request, and that no check saw.
func (p passage) unchecked(parsed parsedRequest) (found []string) {
	add := func(path, checked []string) {
		values := valuesAt(parsed.Trees, path)
		found = append(found, slices.DeleteFunc(values, func(value string) bool { return slices.Contains(checked, value) })...)
	}
	for _, path := range idPaths {
		add(path, p.ids)
	}
	add([]string{"task"}, p.actions)
	if parsed.Method != "" && parsed.Method != p.method {
		found = append(found, parsed.Method)
	}
	return found
}

func TestAClosedRouteLetsNoServiceReadAnIDThatNoCheckSaw(t *testing.T) {
	t.Parallel()
	passed, refused := sendSpellings(t)
	var requests []wireRequest
	routes := map[string]int{}
	for _, p := range passed {
		requests = append(requests, p.wireRequest)
		routes[p.path]++
	}
	t.Logf("%d were refused, and these passed: %v", len(refused), routes)
	for _, plain := range plainRequests {
		if routes[plain.path] < *spellingCount/200 {
			t.Errorf("too few requests to %s passed for the test to mean much", plain.path)
		}
	}
	// A sample of the refused ones shows that each parser does find what was planted.
	requests = append(requests, refused[:min(len(refused), 500)]...)

	for name, parse := range frameworks {
		t.Run(name, func(t *testing.T) {
			parsed := parse(t, requests)
			leaks := 0
			for i, p := range passed {
				found := p.unchecked(parsed[i])
				if len(found) == 0 {
					continue
				}
				leaks++
				if leaks <= 5 {
					t.Errorf("the checks saw %q, but the service reads %q in\n%s", p.ids, found, p.wireRequest)
				}
			}
			planted := 0
			for _, request := range parsed[len(passed):] {
				if slices.Contains(passage{}.unchecked(request), "8") {
					planted++
				}
			}
			if leaks > 0 || planted < 10 {
				t.Errorf("%d requests leaked, and the planted id was found in %d of those refused", leaks, planted)
			}
		})
	}
}
