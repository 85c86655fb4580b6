package test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

// receives is a script that expects a request, as "TARGET BODY", and answers with a list.
func receives(t *testing.T, want, list string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		got := strings.TrimSpace(r.RequestURI + " " + string(body))
		lengthFits := r.ContentLength == int64(len(body)) || r.Header.Get("X-Chunked") != ""
		if err != nil || got != want || !lengthFits || r.Header.Get("Content-Digest") != "" {
			t.Errorf("the backend got %.300s, with the length %d and %v, and not %.300s", got, r.ContentLength, err, want)
		}
		echoingID(gives(200, list))(w, r)
	}
}

func theBackendGetsTheNarrowedRequest(t *testing.T, s *stage) {
	const noHits = `{"data":{"hits":[]}}`
	reply := s.expect(200, "ana", "GET /docs?page=2", receives(t, "/docs?project=1&project=2&page=2", "[]"))
	Equal(t, s.logged("decision_id", reply.Header.Get("X-First"))["narrowed"], 2.0)
	s.expect(200, "ana", "HEAD /docs", receives(t, "/docs?project=1&project=2", "[]"))
	s.expect(200, "odd", "GET /docs", receives(t, "/docs?project=a%26b%3Dc%20%22%C3%A9%2B%5C", "[]"))
	s.expect(200, "odd", "POST /search {}", receives(t, `/search {"where":{"project_ids":["a\u0026b=c \"é+\\"]}}`, noHits))

	// A body may grow or shrink, and may come with or without a length.
	long := `"q": "` + strings.Repeat("x", 200_000) + `"}`
	for _, c := range [][3]string{
		{"/search", `{ "q": 1.50 }`, `/search {"where":{"project_ids":["1","2"]}, "q": 1.50 }`},
		{"/search", `{"where": {"project_ids": ["3", "3", 1]}, ` + long, `/search {"where":{"project_ids":[1]},` + long},
		{"/search", `{"q": 1.50, "where": {"project_ids": [1]}}`, `/search {"where":{"project_ids":[1]},"q": 1.50}`},
		{"/chosen", `{"q": "a"}`, `/chosen?project=1&project=2 {"q": "a"}`},
	} {
		script := receives(t, c[2], map[string]string{"/search": noHits, "/chosen": "[]"}[c[0]])
		s.expect(200, "ana", "POST "+c[0]+" "+c[1], script)
		ofUnknownLength := io.MultiReader(strings.NewReader(c[1]))
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+s.address+c[0], ofUnknownLength))(t)
		request.Header = http.Header{
			"X-Script": {s.register("", script)}, "X-User": {"ana"}, "X-Chunked": {"1"}, "Content-Type": {"application/json"},
		}
		Equal(t, Must(harness.Read(Must(plainClient.Do(request))(t)))(t).Status, 200) //nolint:bodyclose // Read does
	}
	s.expect(200, "ana", "POST /search {}", receives(t, `/search {"where":{"project_ids":["1","2"]}}`, noHits), "Content-Digest", "old")
}

func narrowingNeverLengthensAList(t *testing.T, s *stage) {
	const everything = `[{"id":"a"},{"id":"c"},{"id":"secret"}]`
	Equal(t, s.expect(200, "ana", "GET /docs", gives(200, everything)).Body, `[{"id":"a"}]`)

	for line, body := range map[string]string{"GET /docs": "[]", "HEAD /docs": "", "POST /search {}": `{"data":{"hits":[]}}`} {
		reply := s.expect(200, "eve", line, nil)
		Equal(t, []string{reply.Body, reply.Header.Get("Content-Type"), reply.Header.Get("X-Level")},
			[]string{body, "application/json", "top"})
		Equal(t, s.logged("decision_id", reply.Header.Get("X-Rppm-Decision-Id"))["narrowed"], 0.0)
	}
	reply := s.expect(422, "ana", "GET /docs?project=1&project=2&project=3&project=4", nil)
	Contains(t, reply.Body, "more than 3 ids")
	Equal(t, s.logged("decision_id", reply.Header.Get("X-Rppm-Decision-Id"))["error"], "narrow: the request covers more than 3 ids")
	Equal(t, s.metric("rppm_narrow_failures_total"), 1)
	Lacks(t, fmt.Sprint(s.history("")), "project:")
}

func aLongBodyIsNarrowedUpToMaxBody(t *testing.T, s *stage) {
	rest := `"q": "` + strings.Repeat("x", 3<<20) + `"}`
	refused := func(path string) {
		// A server that refuses a body may hang up while the client still sends it.
		if reply, err := s.try(t.Context(), "ana", "POST "+path+" {"+rest, nil); err == nil {
			Equal(t, reply.Status, 400)
		}
	}
	if !strings.Contains(t.Name(), "proxy") {
		refused("/long") // max_body does not raise Envoy's buffer
		shipped := s.address
		defer func() { s.address = shipped }()
		s.address = extProcWith("limit_bytes: 1048576", "limit_bytes: 8388608")(t, s.sidecar, s.backend.Listener.Addr().String())
	}
	s.expect(200, "ana", "POST /long {"+rest, receives(t, `/long {"ids":["1","2"],`+rest, "[]"))
	refused("/search")
}

func aTargetThatIsTooLongIsNotSent(t *testing.T, s *stage) {
	join := func(from, to int) {
		var add []pip.Relationship
		for i := from; i < to; i++ {
			add = append(add, pip.Relationship{From: "user:max", Label: "member", To: fmt.Sprintf("project:%01000d", i)})
		}
		Equal(t, s.admin("POST /v1/relationships", string(Must(json.Marshal(map[string]any{"add": add}))(t))).Status, 200)
	}
	join(0, 62)
	if !strings.Contains(t.Name(), "proxy") { // Envoy takes 60 KiB of headers
		s.expect(503, "max", "GET /many", nil)
	}
	join(62, 66)
	s.expect(422, "max", "GET /many", nil)
}

func monitorModeOnlyLogsWhatNarrowFinds(t *testing.T, s *stage) {
	for user, count := range map[string]float64{"ana": 2, "eve": 0} {
		reply := s.expect(200, user, "GET /docs?page=2", receives(t, "/docs?page=2", "[]"))
		Equal(t, s.logged("decision_id", reply.Header.Get("X-First"))["narrowed"], any(count))
		s.expect(200, user, "POST /search {}", receives(t, "/search {}", "{}"))
	}
	s.expect(200, "odd", "GET /rest", receives(t, "/rest", "[]"))
	s.expect(200, "ana", "GET /rest?project=1", receives(t, "/rest?project=1", "[]"))
}
