package test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func listsProject(t *testing.T, more string, pairs ...string) string {
	return project(t, more, map[string]string{
		"sidecar.yaml":      Must(harness.Rewrite("testdata/lists/sidecar.yaml", pairs...))(t),
		"relationships.csv": Must(harness.Rewrite("testdata/lists/relationships.csv"))(t),
	})
}

// The cases of a mode share one sidecar for each front end, so none may rest on another's history.
func TestListsAndSingleAnswers(t *testing.T) {
	t.Parallel()
	for mode, cases := range map[string][]func(*testing.T, *stage){
		"enforce": {
			aCheckedAnswerPassesOnlyOnAPermit, aHiddenObjectLooksLikeAMissingOne, aRefusalHasTheConfiguredBody,
			anEmptiedListLooksLikeAMissingOne, anErrorInA200IsNoSuccess, theBackendGetsTheNarrowedRequest, narrowingNeverLengthensAList,
			eachSelectedRouteGetsWhatItNeedsOfTheAnswer, aSelectedRouteThatReadsNothingStreams, aTargetThatIsTooLongIsNotSent,
			aLongBodyIsNarrowedUpToMaxBody,
		},
		"monitor": {monitorModeOnlyLogsTheSecondDecision, monitorModeOnlyLogsWhatNarrowFinds},
	} {
		for _, name := range followers {
			t.Run(mode+" on "+name, func(t *testing.T) {
				t.Parallel()
				s := newStageOf(t, listsProject, frontEnds[name], "mode: "+mode)
				for _, run := range cases {
					run(t, s)
				}
			})
		}
	}
}

func TestListsAndSingleAnswersInScenarios(t *testing.T) {
	t.Parallel()
	Contains(t, succeed(t, ".", "test", "testdata/lists"), " passed, 0 failed")
}

// logged waits for the line of the decision log in which a field has a value.
func (s sidecar) logged(field, value string) (line map[string]any) {
	s.t.Helper()
	Eventually(s.t, "the decision log has "+field+" "+value, func() bool {
		lines := s.decisions(1)
		i := slices.IndexFunc(lines, func(line map[string]any) bool { return line[field] == value })
		if i >= 0 {
			line = lines[i]
		}
		return i >= 0
	})
	return line
}

// echoingID has a script tell the client which decision let the request through.
func echoingID(script http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-First", r.Header.Get("X-Rppm-Decision-Id"))
		script(w, r)
	}
}

const mine, secret = `{ "doc": {"id": "mine"} }`, `{"doc": {"id": "secret", "text": "LEAK"}}`

func aCheckedAnswerPassesOnlyOnAPermit(t *testing.T, s *stage) {
	reply := s.expect(200, "ana", "GET /by-name", echoingID(gives(200, mine, "Etag", `"1"`)))
	Equal(t, []string{reply.Body, reply.Header.Get("Etag")}, []string{mine, `"1"`})
	line := s.logged("answer_to", reply.Header.Get("X-First"))
	Equal(t, []any{line["path"], line["subject"], line["object"], line["outcome"]}, []any{"/by-name", "user:ana", "doc:mine", "permit"})
	Contains(t, strings.Join(s.history("to=doc:mine"), "\n"), "user:ana succeeded(read) doc:mine")
	Equal(t, s.expect(200, "ana", "GET /by-name", gives(200, gzipped(mine), "Content-Encoding", "gzip")).Body, gzipped(mine))
	Equal(t, s.expect(500, "ana", "GET /by-name", gives(500, "broken")).Body, "broken")
	s.expect(400, "ana", "HEAD /by-name", nil)

	for name, script := range map[string]http.HandlerFunc{
		"no id":         gives(200, `{"doc": {"text": "LEAK"}}`),
		"two ids":       gives(200, `{"doc": {"id": "secret", "text": "LEAK", "id": "mine"}}`),
		"two documents": gives(200, mine+secret),
		"a redirect":    gives(302, mine, "Location", "/LEAK"),
		"not modified":  gives(304, "", "Etag", "LEAK"),
		"a range":       gives(206, mine, "Content-Range", "LEAK"),
		"no content":    gives(204, "", "Etag", "LEAK"),
		"no body":       gives(200, "", "Etag", "LEAK"),
		"CSV":           gives(200, "LEAK", "Content-Type", "text/csv"),
	} {
		reply := Must(s.try(t.Context(), "ana", "GET /by-name", script))(t)
		Equal(t, [3]any{name, reply.Status, strings.Contains(fmt.Sprint(reply), "LEAK")}, [3]any{name, 502, false})
	}

	// An id in a header leaves the body unread, so it may have any type.
	download := func(id string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			Equal(t, r.Header.Get("Range")+r.Header.Get("If-Match"), "")
			gives(200, "LEAK", "Content-Location", "/docs/"+id, "Content-Type", "text/csv")(w, r)
		}
	}
	Equal(t, s.expect(200, "ana", "GET /download", download("mine"), "Range", "bytes=0-1", "If-Match", `"1"`).Body, "LEAK")
	Lacks(t, fmt.Sprint(s.expect(403, "ana", "GET /download", download("secret"))), "LEAK", "secret")
	Lacks(t, fmt.Sprint(s.expect(502, "ana", "GET /download", download("mine/secret"))), "LEAK", "secret")
}

var decisionID = regexp.MustCompile(`[0-9a-f]{32}`)

// lookOf returns all that a client can see of a reply, less what differs each time.
func lookOf(reply harness.Reply) string {
	reply.Header.Del("Date")
	return decisionID.ReplaceAllString(fmt.Sprint(reply), "ID")
}

func aHiddenObjectLooksLikeAMissingOne(t *testing.T, s *stage) {
	telling := []string{"Etag", "LEAK", "Set-Cookie", "a=LEAK", "Server", "LEAK", "Cache-Control", "max-age=1"}
	for user, status := range map[string]int{"ana": 404, "": 401} {
		hidden := lookOf(s.expect(status, user, "GET /by-name", gives(200, secret, telling...)))
		Lacks(t, hidden, "LEAK", "secret")
		for _, script := range []http.HandlerFunc{
			gives(404, `{"error": "no such name"}`, "X-Error", "1"),
			gives(404, "", "Content-Type", "text/html"),
			gives(200, `{"doc": {"id": "unknown"}}`),
			func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Link", "</LEAK>")
				w.WriteHeader(http.StatusEarlyHints)
				gives(200, secret, "Trailer", "X-Sum")(w, r)
				w.Header().Set("X-Sum", "LEAK")
			},
		} {
			Equal(t, lookOf(s.expect(status, user, "GET /by-name", script)), hidden)
		}
		Equal(t, lookOf(s.expect(status, user, "GET /closed", nil)), hidden)
	}
}

func aRefusalHasTheConfiguredBody(t *testing.T, s *stage) {
	look := func(reply harness.Reply) []string {
		header := reply.Header.Get
		return []string{reply.Body, header("Content-Type"), header("X-Level"), header("Access-Control-Allow-Origin")}
	}
	reply := s.expect(404, "ana", "GET /closed", nil)
	body := `{"error_code":"RESOURCE_DOES_NOT_EXIST","request":"` + reply.Header.Get("X-Rppm-Decision-Id") + `"}`
	Equal(t, look(reply), []string{body, "application/json", "top", "*"})
	Equal(t, look(s.expect(403, "ana", "GET /own/secret", nil)), []string{`["refused",403]`, "application/json", "route", "*"})
	Equal(t, look(s.expect(403, "ana", "GET /nowhere", nil))[1:], []string{"application/problem+json", "top", "*"})
	Equal(t, s.expect(400, "ana", "GET /own/a;b", nil).Body,
		`{"error_code":"INVALID","message":"the path holds a raw \";\", \"#\" or space"}`)
	if strings.Contains(t.Name(), "proxy") { // Envoy makes its own error
		Equal(t, s.expect(502, "ana", "GET /own/mine", hangsUp).Body, `{"down":true}`)
	}
}

func anEmptiedListLooksLikeAMissingOne(t *testing.T, s *stage) {
	look := func(body string) string {
		reply := s.expect(200, "ana", "GET /runs", gives(200, body))
		Equal(t, reply.Body, `{"data":{"page":1}}`)
		reply.Header.Del("X-Envoy-Upstream-Service-Time")
		return lookOf(reply)
	}
	missing := look("{\n  \"data\": {\n    \"page\": 1\n  }\n}")
	for _, list := range []string{`[{"id": "secret"}]`, "[]", "null"} {
		body := "{\n  \"data\": {\n    \"doc_list\": " + list + ",\n    \"page\": 1\n  },\n  \"token\": \"LEAK\"\n}"
		Equal(t, look(body), missing)
	}
	// A filter that was copied from another route fits neither the list nor its items.
	s.expect(502, "ana", "GET /runs", gives(200, `{"data": {"runs": [{"run_id": "secret"}]}}`))
	Equal(t, s.expect(200, "ana", "GET /runs", gives(200, `{"token": [{"run_id": "secret"}], "notes": ["a"]}`)).Body, `{"notes":["a"]}`)
}

func anErrorInA200IsNoSuccess(t *testing.T, s *stage) {
	const failure = `{"data": {"id": "failed"}, "errors": [{"message": "no"}]}`
	before := len(s.unsettled())
	s.expect(200, "ben", "POST /graphql {}", gives(200, `{"data": {"id": "made"}}`))
	Equal(t, s.expect(200, "ben", "POST /graphql {}", gives(200, failure)).Body, failure)
	Equal(t, s.edges("from=user:ben"), []string{"user:ben owns doc:made"})
	Equal(t, len(s.unsettled()), before+1)
	Contains(t, s.Log(), "response.body.errors is there")
}

func monitorModeOnlyLogsTheSecondDecision(t *testing.T, s *stage) {
	for body, outcome := range map[string]string{secret: "not-applicable", mine: "permit", "{}": "indeterminate"} {
		reply := s.expect(200, "ana", "GET /by-name", echoingID(gives(200, body)))
		line := s.logged("answer_to", reply.Header.Get("X-First"))
		Equal(t, []any{reply.Body, line["outcome"], line["monitor"]}, []any{body, outcome, true})
	}
	Equal(t, s.expect(404, "ana", "GET /by-name", gives(404, "gone")).Body, "gone")
	Equal(t, s.expect(200, "ana", "GET /closed", gives(200, secret)).Body, secret)
	s.expect(200, "ana", "HEAD /by-name", gives(200, ""))
}

func TestMistakesInTheKeysOfListsAndSingleAnswers(t *testing.T) {
	t.Parallel()
	const checked = `check_answer: {object: "doc:{response.body.id}", action: read}`
	const filtered = `filter: {items: ".", object: "doc:{item}", action: read}, `
	const closed = filtered + "accept: {query: []}, "
	mistakes := [][2]string{
		{`check_answer: {object: "doc:1", action: read}`, "must take its id from the answer"},
		{`check_answer: {object: "doc:{item.id}", action: read}`, "{item.id} has no value here"},
		{`check_answer: {action: read}`, "needs an object and an action"},
		{checked + ", on_success: {}", "neither on_success nor withdraw_on"},
		{checked + ", withdraw_on: 400", "neither on_success nor withdraw_on"},
		{checked + ", answer: 204", "no check_answer"},
		{`on_success: {absent: [errors]}`, "an entry of absent is response.body.KEY"},
		{`on_success: {absent: ["response.body.errors[0]"]}`, "an entry of absent is response.body.KEY"},
		{`on_success: {absent: [response.body.errors]}, answer: 204`, "on_success.absent"},
		{`filter: {items: ".", object: "doc:{item}", action: read, missing: empty}`, "no key that could be left out"},
		{`narrow: {type: doc, action: read, into: query.id}, accept: {query: []}`, "narrow needs a filter"},
		{filtered + `narrow: {type: doc, action: read, into: query.id}`, "needs a closed query"},
		{filtered + `narrow: {type: doc, action: read, into: query.id}, accept: {query: any}`, "needs a closed query"},
		{closed + `narrow: {type: doc, action: read}`, "needs a type, an action and into"},
		{closed + `narrow: {type: dock, action: read, into: query.id}`, `"dock"`},
		{closed + `narrow: {type: doc, action: read, into: header.id}`, "into is query.KEY or body.KEY"},
		{closed + `narrow: {type: doc, action: read, into: query.id, max: 10001}`, "max is from 1 to 10000"},
		{closed + `narrow: {type: doc, action: read, into: query.id, as: "in.({id})"}`, "as has {ids} once"},
		{closed + `narrow: {type: doc, action: read, into: query.id, as: "{ids}", separator: _}`, "could be a part of an id"},
		{closed + `narrow: {type: doc, action: read, into: query.id, join: ","}`, "go with as"},
		{closed + `narrow: {type: doc, action: read, into: query.id}, on_success: {}`, "neither on_success nor withdraw_on"},
		{`denials: {bodies: {200: {}}}`, "not the status of a refusal"},
		{`denials: {bodies: {4xx: {}}}`, "not the status of a refusal"},
		{`denials: {bodies: {404: }}`, "has no value"},
		{`denials: {bodies: {404: {a: "{object}"}}}`, "and not {object}"},
		{`denials: {bodies: {404: "` + strings.Repeat("a", 8<<10) + `"}}`, "the limit is 8192"},
		{`denials: {headers: {content-type: text/html}}`, "the sidecar's own to set"},
	}
	routes := "routes:\n"
	for i, mistake := range mistakes {
		routes += fmt.Sprintf("  - {match: /bad/%d, object: 'app:docs', action: list, %s}\n", i, mistake[0])
	}
	before, _, _ := strings.Cut(Must(harness.Rewrite("testdata/lists/sidecar.yaml"))(t), "routes:\n")
	status, output := run(t, listsProject(t, "", "routes:\n", routes), "validate")
	Equal(t, status, 1)
	for i, mistake := range mistakes {
		place := fmt.Sprintf(`sidecar\.yaml:%d:\d+: .*`, strings.Count(before, "\n")+2+i)
		if !regexp.MustCompile(place + regexp.QuoteMeta(mistake[1])).MatchString(output) {
			t.Errorf("%.80s: no %q in\n%.4000s", mistake[0], mistake[1], output)
		}
	}
}

func TestAFrontEndThatCannotCheckOrNarrowRefuses(t *testing.T) {
	t.Parallel()
	s := newStageOf(t, listsProject, frontEnds["Envoy as shipped"], "")
	for _, line := range []string{"GET /by-name", "GET /download", "GET /docs", "POST /search {}", "POST /graphql {}"} {
		s.expect(503, "ana", line, nil)
	}
	Contains(t, s.expect(400, "ana", "GET /own/a;b", nil).Body, `"error_code":"INVALID"`)

	_, output := run(t, listsProject(t, dialect("nginx"), `ext_authz: {listen: "127.0.0.1:0"}`, ""), "validate")
	Contains(t, output, "cannot see, so it gets 503", "nginx sends its own page")
}
