package test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func created(id string) http.HandlerFunc {
	return gives(201, `{"id": `+id+`, "draft": {"id": "draft"}}`)
}

func TestScenariosGiveTheBackendsAnswer(t *testing.T) {
	Contains(t, succeed(t, ".", "test", "testdata/answers", "../examples/answers/tests"), "3 passed, 0 failed")
	succeed(t, answersProject(t, ""), "validate", "--strict")
	succeed(t, "../examples/answers", "validate", "--strict")
	dir := answersProject(t, "")
	for step, want := range map[string]string{
		`{request: POST /docs, as: "user:a", status: 201}`:                                             "depends on the answer",
		`{request: POST /docs, as: "user:a", backend: {status: 201, body: {}}, status: 201}`:           "left unsettled: the backend succeeded, but",
		`{request: POST /docs, as: "user:a", backend: {status: 400}, status: 400, unsettled: true}`:    "expected it to be left unsettled",
		`{request: POST /docs, as: "user:a", backend: {status: 201, lost: true}, status: 502}`:         "lost has no status",
		`{request: GET /docs, as: "user:a", backend: {body: [{id: 1}]}, status: 200, sees: [{id: 1}]}`: `to see [{"id":1}], got []`,
		`{request: GET /docs, as: "user:a", backend: {body: {}}, status: 200}`:                         "no single array at items",
		`{allow: user:ana read doc:1, backend: {}}`:                                                    "go with request",
	} {
		OK(t, harness.WriteFiles(dir, map[string]string{"wrong.yaml": "config: sidecar.yaml\nsteps:\n  - " + step}))
		status, output := run(t, dir, "test", "wrong.yaml")
		Equal(t, status, 1)
		Contains(t, output, "wrong.yaml:3:", want)
	}
}

func TestEffectsAreInForceBeforeTheClientHasTheAnswer(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		ok := gives(200, "{}")
		s.expect(201, "ben", "POST /docs", created("7"))
		s.expect(200, "ben", "GET /docs/7", ok)
		packed := gzipped(`{"id": 8, "draft": {"id": 8}}`)
		Equal(t, s.expect(201, "ben", "POST /docs", gives(201, packed, "Content-Encoding", "gzip")).Body, packed)
		s.expect(202, "ben", "POST /forms", gives(202, "", "Location", "/docs/9"))
		s.expect(200, "eve", "POST /docs", gives(200, `{"id": 7, "draft": {"id": 7}}`))
		Equal(t, s.edges("from=user:eve"), nil)
		Equal(t, s.edges("from=user:ben&label=owns"), []string{"user:ben owns doc:7", "user:ben owns doc:8", "user:ben owns doc:9"})

		Equal(t, s.expect(204, "ben", "PUT /docs/7/views/cho", nil).Body, "")
		s.expect(403, "cho", "PUT /docs/7/views/eve", nil)
		s.expect(200, "cho", "GET /docs/7", ok)
		s.expect(200, "ben", "DELETE /docs/7", ok)
		Equal(t, s.edges("to=doc:7"), nil)
		Contains(t, strings.Join(s.history("to=doc:7"), "\n"), "user:ben allowed(delete) doc:7", "user:ben succeeded(delete) doc:7")

		// A file holds Fay's edge, so neither removal is made.
		s.expect(204, "ana", "PUT /docs/mine/edits/fay", nil)
		s.expect(409, "ana", "DELETE /docs/mine/views/fay", nil)
		Equal(t, s.edges("from=user:fay"), []string{"user:fay edits doc:mine", "user:fay views doc:mine"})

		// Two checks are withdrawn together, and succeed together.
		s.expect(409, "ana", `POST /docs/1/move {"to": "a"}`, gives(409, ""))
		Equal(t, [2]int{len(s.history("to=folder:a")), len(s.history("to=doc:1"))}, [2]int{})
		s.expect(200, "ana", `POST /docs/1/move {"to": "a"}`, ok)
		s.expect(200, "ana", `POST /docs/1/move {"to": "b"}`, ok)
		s.expect(403, "ana", `POST /docs/1/move {"to": "c"}`, nil)
		Equal(t, s.edges("label=in"), []string{"doc:1 in folder:b"})
		Equal(t, s.history("to=folder:a"), []string{"user:ana allowed(share) folder:a", "user:ana succeeded(share) folder:a"})
		Equal(t, [2]float64{s.metric("rppm_unsettled_requests"), s.metric(`rppm_answers_total{result="withdrawn"}`)}, [2]float64{0, 1})

		s.expect(201, "ben", "POST /docs", created("10"))
		_ = s.Stop(syscall.SIGKILL)
		Equal(t, serve(t, s.dir).edges("to=doc:10"), []string{"user:ben owns doc:10"})
	})
}

func TestABadIDInAnAnswerWritesNothingAndIsListed(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		bodies := []string{
			`{"id": 7}`, `{"id": 7, "draft": {"id": null}}`, `{"id": 7, "draft": {"id": {}}}`, `{"id": 7, "draft": {"id": true}}`, `{"id": 7, "draft": {"id": ""}}`,
			`{"id": 7, "draft": {"id": "*"}}`, `{"id": 7, "draft": {"id": "a\n"}}`, `{"id": 7, "draft": {"id": "\ud800"}}`, `{"id": 7, "Id": 8, "draft": {"id": 7}}`,
			`{"id": 7, "draft": {"id": "` + strings.Repeat("x", 1025) + `"}}`, `{"id": 7, "draft": {"id": 7}`, "<p>7</p>", "",
		}
		if !strings.Contains(t.Name(), "fixed") { // where Envoy itself fails a long answer
			bodies = append(bodies, `{"id": 7, "draft": {"id": 7}, "text": "`+strings.Repeat("x", 17<<20)+`"}`)
		}
		for _, body := range bodies {
			Equal(t, s.expect(201, "ben", "POST /docs", gives(201, body)).Body == body, true)
			u := s.onlyUnsettled()
			Equal(t, []string{u.Subject, u.Action, u.Object}, []string{"user:ben", "create", "app:docs"})
			Contains(t, s.Log(), `its answer does not give what the effects need; the request is unsettled","decision_id":"`+u.ID)
			refused := s.admin("POST /v1/unsettled/"+u.ID, `{"succeeded": true}`)
			Equal(t, refused.Status, http.StatusConflict)
			Contains(t, refused.Body, "response.body.draft.id")
			Equal(t, s.admin("DELETE /v1/unsettled/"+u.ID, "").Status, http.StatusOK)
		}
		Equal(t, [2]int{len(s.edges("from=user:ben")), len(s.history("label=succeeded(*)"))}, [2]int{})
	})
}

// Envoy joins the two into one, in which the route's expression would find the second id.
func TestARepeatedHeaderOfTheAnswerGivesNoID(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		s.expect(201, "eve", "POST /forms", gives(201, "", "Location", "/docs/9", "Location", "/docs/mine"))
		s.expect(201, "eve", "POST /forms", gives(201, "", "Location", "/docs/9, /docs/mine"))
		Equal(t, [2]int{len(s.edges("from=user:eve")), len(s.unsettled())}, [2]int{0, 2})
	})
}

func TestAnEdgeStaysWhileAnyPermitRestsOnIt(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		ok, failed := gives(200, "{}"), gives(500, `"file 0 says"`, "X-Quote", "file 0 says")
		Contains(t, s.expect(500, "dee", "POST /invoices/1/pay", failed).Body, "file 0 says")
		finish := s.inFlight(t.Context(), "dee", "POST /invoices/1/pay", ok)
		s.expect(403, "cho", "POST /invoices/1/pay", nil)
		Equal(t, s.admin("POST /v1/unsettled/"+s.onlyUnsettled().ID, `{"succeeded": false}`).Status, http.StatusConflict)
		Equal(t, finish().Status, 200)
		s.expect(403, "dee", "POST /invoices/1/pay", nil)

		// Behind a wall, a failure tells nothing, and costs nothing.
		bare := s.expect(500, "ana", "GET /files/0", failed)
		Equal(t, [2]string{bare.Body, bare.Header.Get("X-Quote")}, [2]string{})
		s.expect(200, "ana", "GET /files/1", ok)
		s.expect(403, "ana", "GET /files/0", nil)
		// The first to raise the wall fails, after another has read behind it.
		finish = s.inFlight(t.Context(), "ben", "GET /files/0", failed)
		s.expect(200, "ben", "GET /files/0", ok)
		Equal(t, finish().Status, 500)
		s.expect(403, "ben", "GET /files/1", nil)
		// Both fail, and the wall stands until the second has.
		finish = s.inFlight(t.Context(), "cho", "GET /files/0", failed)
		s.expect(500, "cho", "GET /files/0", failed)
		s.expect(403, "cho", "GET /files/1", nil)
		finish()
		s.expect(200, "cho", "GET /files/1", ok)
	})
}

// Express gives each of these after its handler has acted, if the client's Accept, If-Match or Range asks for it.
func TestAStatusThatTheClientCanChooseIsNotInTheClass4xx(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "", "withdraw_on: 409", "withdraw_on: 406")
	for status, again := range map[int]int{400: 200, 406: 403, 412: 403, 416: 403} {
		line := fmt.Sprintf("POST /invoices/%d/pay", status)
		s.expect(status, "dee", line, gives(status, ""))
		s.expect(again, "dee", line, gives(200, ""))
	}
	s.expect(406, "ana", `POST /docs/1/move {"to": "a"}`, gives(406, ""))
	Equal(t, s.history("to=folder:a"), nil)
}

func TestEveryAnswerOfTheSidecarHasTheHeadersOfDenials(t *testing.T) {
	const origin = "https://app.example.com"
	onEachFollower(t, "denials: {headers: {Access-Control-Allow-Origin: '"+origin+"'}}", func(t *testing.T, s *stage) {
		replies := []harness.Reply{
			s.expect(204, "ana", "PUT /docs/1/views/ben", nil),
			s.expect(409, "ana", "DELETE /docs/mine/views/fay", nil),
			s.expect(502, "ana", "GET /docs", gives(200, "no list")),
			s.expect(500, "ana", "GET /files/0", gives(500, "")),
		}
		if strings.Contains(t.Name(), "proxy") {
			replies = append(replies, s.expect(502, "ana", "GET /docs/1", hangsUp))
		}
		for _, reply := range replies {
			Equal(t, reply.Header["Access-Control-Allow-Origin"], []string{origin})
		}
	})
}

func TestAPermitOnAnotherSidecarKeepsAnEdge(t *testing.T) {
	f := newFleet(t)
	store := fmt.Sprintf("store: {postgres: %q%s}", harness.URL(f.server.Address, f.database), patient)
	one, two := newStage(t, frontEnds["proxy"], store), newStage(t, frontEnds["proxy"], store)
	ok, failed := gives(200, "{}"), gives(500, "{}")
	for user, c := range map[string]struct {
		meanwhile func(user string)
		rival     int
	}{
		"alone":     {func(string) {}, 200},
		"succeeds":  {func(user string) { two.expect(200, user, "GET /files/0", ok) }, 403},
		"fails-too": {func(user string) { two.expect(500, user, "GET /files/0", failed) }, 200},
		"in-flight": {func(user string) { two.inFlight(t.Context(), user, "GET /files/0", ok) }, 403},
		"by-the-api": {func(user string) {
			Contains(t, two.admin("POST /access/v1/evaluation", `{"subject": {"type": "user", "id": "`+user+`"}, "action": {"name": "read"}, "resource": {"type": "file", "id": "0"}}`).Body, `"decision":true`)
		}, 403},
	} {
		finish := one.inFlight(t.Context(), user, "GET /files/0", failed)
		c.meanwhile(user)
		Equal(t, finish().Status, 500)
		one.expect(c.rival, user, "GET /files/1", ok)
	}
	Equal(t, one.onlyUnsettled().Subject, "user:in-flight")
}

func TestHistoryComesBackIfARequestThatWasWithdrawnByHandSucceeds(t *testing.T) {
	f := newFleet(t)
	store := fmt.Sprintf("store: {postgres: %q%s}", f.url(), patient)
	one, two := newStage(t, frontEnds["proxy"], store), newStage(t, frontEnds["proxy"], store)
	finish := one.inFlight(t.Context(), "ana", "GET /files/0", gives(200, "{}"))
	Equal(t, two.admin("POST /v1/unsettled/"+two.onlyUnsettled().ID, `{"succeeded": false}`).Status, http.StatusOK)
	Equal(t, [2]any{two.history("label=interested(*)"), finish().Status}, [2]any{[]string(nil), 200})
	two.expect(403, "ana", "GET /files/1", gives(200, "{}"))
}

func TestHistoryComesBackIfARequestThatWasWithdrawnByHandIsLost(t *testing.T) {
	f := newFleet(t)
	store := fmt.Sprintf("store: {postgres: %q%s}", f.url(), patient)
	one, two := newStage(t, frontEnds["proxy"], store), newStage(t, frontEnds["proxy"], store)
	finish := one.inFlight(t.Context(), "ana", "POST /invoices/1/pay", hangsUp)
	Equal(t, two.admin("POST /v1/unsettled/"+two.onlyUnsettled().ID, `{"succeeded": false}`).Status, http.StatusOK)
	Equal(t, finish().Status, http.StatusBadGateway)
	two.expect(403, "ben", "POST /invoices/1/pay", nil)
}

func TestOnlyAnErrorThatProvesNothingWasSentWithdraws(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		failsAtTheProxy := func(user, line string, script http.HandlerFunc, headers ...string) {
			t.Helper()
			Contains(t, "Bad Gateway, Service Unavailable", http.StatusText(Must(s.try(t.Context(), user, line, script, headers...))(t).Status))
		}
		// On a connection that it has used before, Go would send each of these again.
		for _, line := range []string{"GET /files/0", "POST /invoices/1/pay"} {
			var sent atomic.Int32
			s.expect(200, "ana", "GET /docs/1", gives(200, "{}"))
			failsAtTheProxy("ana", line, func(w http.ResponseWriter, r *http.Request) { sent.Add(1); hangsUp(w, r) }, "Idempotency-Key", "1")
			Equal(t, sent.Load(), 1)
		}
		s.expect(403, "ana", "GET /files/1", nil)
		s.expect(403, "ben", "POST /invoices/1/pay", nil)
		Equal(t, len(s.unsettled()), 2)

		s.backend.Close()
		Eventually(t, "the proxy has no connection left", func() bool {
			reply, _ := s.try(t.Context(), "ana", "GET /docs/1", nil)
			return strings.Contains(reply.Body+s.Log(), "onnection refused") || strings.Contains(reply.Body, "connection failure")
		})
		failsAtTheProxy("ana", "POST /invoices/2/pay", nil)
		Equal(t, [2]int{len(s.history("to=invoice:2")), len(s.unsettled())}, [2]int{0, 2})
	}, "withdraw_on: [4xx, 500]", "withdraw_on: [4xx, 5xx]")
}

func TestAClientThatHangsUpLosesNoEffect(t *testing.T) {
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		ctx, hangUp := context.WithCancel(t.Context())
		finish := s.inFlight(ctx, "ben", "POST /docs", created("7"))
		if hangUp(); strings.Contains(t.Name(), "proxy") {
			finish()
			Eventually(t, "the proxy has seen the answer all the same", func() bool { return len(s.edges("to=doc:7")) == 1 })
			return
		}
		Eventually(t, "the loss is logged", func() bool { return strings.Contains(s.Log(), "the backend's answer was not seen") })
		finish()
		Equal(t, s.onlyUnsettled().Subject, "user:ben")
	})
}

func TestUnsettledRequestsOutliveACrashAndEndByHand(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "")
	s.expect(201, "ben", "POST /docs", created("7"))
	s.expect(201, "ben", "POST /docs", created("8"))
	lines := []string{"POST /invoices/1/pay", "POST /invoices/2/pay", "POST /invoices/3/submit", "DELETE /docs/7", "DELETE /docs/8", "DELETE /docs/8"}
	for _, line := range lines {
		s.inFlight(t.Context(), "ben", line, gives(200, ""))
	}
	_ = s.Stop(syscall.SIGKILL)
	s.sidecar = serve(t, s.dir)
	s.address = s.Address["proxy"]
	list := s.unsettled()
	Equal(t, [2]any{s.metric("rppm_unsettled_requests"), s.metric("rppm_unsettled_oldest_seconds") > 0}, [2]any{float64(len(lines)), true})
	command := func(args ...string) (int, string) {
		return run(t, s.dir, append([]string{"unsettled", "--server", s.Address["api"]}, args...)...)
	}
	prints := func(status int, text string, args ...string) {
		t.Helper()
		got, output := command(args...)
		Contains(t, output, text)
		Equal(t, got, status)
	}
	prints(0, "decision_id,subject,object,action,at\n"+list[0].ID+",user:ben,invoice:1,pay,20")
	prints(0, `{"decision_id":"`+list[0].ID, "list", "--json")
	prints(0, `"doc:7"`, "show", list[3].ID)

	prints(0, "withdrawn", "failed", list[0].ID)
	prints(1, "404", "failed", list[0].ID)
	s.expect(200, "cho", "POST /invoices/1/pay", gives(200, ""))
	prints(0, "stands", "drop", list[1].ID)
	s.expect(403, "cho", "POST /invoices/2/pay", nil)
	s.expect(403, "cho", "POST /invoices/3/approve", nil)
	prints(0, "stands", "succeeded", list[2].ID)
	s.expect(200, "cho", "POST /invoices/3/approve", gives(200, ""))

	// The id 8 has gone to another, whom a late forget must not rob.
	s.expect(201, "cho", "POST /docs", created("8"))
	prints(0, "stands", "succeeded", list[3].ID)
	prints(1, "doc:8 has changed since", "succeeded", list[4].ID)
	prints(0, "stands", "failed", list[5].ID)
	Equal(t, [2]int{len(s.edges("to=doc:7")), len(s.edges("to=doc:8"))}, [2]int{0, 2})
	for _, body := range []string{"{}", `{"succeeded": "yes"}`, `{"succeeded": null}`} {
		Equal(t, s.admin("POST /v1/unsettled/"+s.onlyUnsettled().ID, body).Status, http.StatusBadRequest)
	}
}

func TestAWriteThatFailsLeavesTheAnswerAndTheEntry(t *testing.T) {
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	s := newStage(t, frontEnds["ext_proc as shipped"], "store: {postgres: '"+harness.URL(relay.Address, f.database)+"'"+patient+"}")
	s.expect(201, "ben", "POST /docs", created("7"))
	s.expect(204, "ben", "PUT /docs/7/views/cho", nil)
	finish := s.inFlight(t.Context(), "ben", "DELETE /docs/7", gives(200, `"deleted"`))
	relay.SetDown(true)
	Equal(t, finish().Body, `"deleted"`)
	s.expect(503, "ben", "PUT /docs/7/views/eve", nil)
	s.expect(503, "ben", "POST /docs", nil)
	relay.SetDown(false)
	Eventually(t, "the store is back", func() bool { return s.get("/readyz").Status == http.StatusOK })
	Eventually(t, "the entry can be settled", func() bool {
		return s.admin("POST /v1/unsettled/"+s.onlyUnsettled().ID, `{"succeeded": true}`).Status == http.StatusOK
	})
	Equal(t, s.edges("to=doc:7"), nil)
}

func TestMonitorModeCountsAndListsButWritesNothingForARefusal(t *testing.T) {
	onEachFollower(t, "mode: monitor", func(t *testing.T, s *stage) {
		reply := s.expect(200, "ana", "GET /docs", obliging)
		Equal(t, [2]any{reply.Body, reply.Header.Get("X-Total-Count")}, [2]any{wholeList, "4"})
		Equal(t, s.metric(`rppm_filter_items_total{result="removed"}`), 2)
		Equal(t, s.expect(200, "ana", "GET /docs", gives(200, "a,b")).Body, "a,b")
		// A list that breaks off must not pass for a whole one.
		broken, err := s.try(t.Context(), "ana", "GET /docs", func(w http.ResponseWriter, r *http.Request) {
			trailing(gives(200, "["))(w, r)
			hangsUp(w, r)
		})
		Equal(t, err == nil && broken.Status == 200, false)
		s.expect(403, "eve", "PUT /docs/1/views/eve", nil)
		s.expect(401, "", "PUT /docs/1/views/eve", nil)
		s.expect(201, "ben", "POST /docs", created("7"))

		s.expect(200, "eve", "POST /invoices/1/approve", gives(200, ""))
		s.expect(404, "eve", "DELETE /docs/7", gives(404, ""))
		Equal(t, len(s.unsettled()), 0)
		s.expect(200, "eve", "DELETE /docs/7", gives(200, ""))
		s.expect(201, "eve", "POST /closed", created("8"))
		s.expect(201, "", "POST /docs", created("9"))
		Equal(t, [3]int{len(s.edges("to=doc:7")), len(s.edges("from=user:eve")), len(s.history("from=user:eve&label=succeeded(*)"))}, [3]int{1, 0, 0})
		list := s.unsettled()
		Equal(t, len(list), 3)
		settle := func(i int) int { return s.admin("POST /v1/unsettled/"+list[i].ID, `{"succeeded": true}`).Status }
		Equal(t, [2]int{settle(1), settle(2)}, [2]int{200, 409})
		Equal(t, [2]any{s.edges("from=user:eve"), len(s.history("from=user:eve&label=succeeded(*)"))}, [2]any{[]string{"user:eve owns doc:8"}, 0})
	})
}

func TestTheAnonymousSubjectCanOwnNothing(t *testing.T) {
	s := newStage(t, frontEnds["proxy"], "", "name: x-user}\n", "name: x-user}\n  - anonymous: {subject: 'user:guest'}\n")
	s.expect(401, "", "POST /docs", nil)
	Equal(t, s.decisions(1)[0]["decided_by"], "routes[0].on_success")
	s.expect(200, "ana", "PUT /docs/1/public", nil)
	Equal(t, s.expect(200, "", "GET /docs", obliging).Body, `[{"id":1}]`)
}

func TestMistakesAboutAnswersAreExplained(t *testing.T) {
	const owns, filter = `"{subject} owns doc:{id}"`, `filter: {items: ".", object: "doc:{item.id}"`
	for _, c := range [][3]string{
		{owns, `"{subject} owns"`, "is not three words"},
		{owns, `"{subject} own doc:{id}"`, `unknown label "own"`},
		{owns, `"{subject} owns file:{id}"`, "does not lead from"},
		{owns, `"{subject} owns {id}"`, "must start with a type"},
		{owns, `"* owns doc:{id}"`, "only as an end in remove"},
		{owns, `"{subject} {query.role} doc:{id}"`, "where must list the labels"},
		{owns, `"{subject} owns doc:{item.id}"`, "it is for each and filter"},
		{owns, `"{subject} owns doc:{query.id}"`, "names neither an object that the route checks"},
		{owns, `{edge: "{subject} views doc:{id}", condition: in-office, params: {net: a}}`, `no parameter "net"`},
		{owns, `{edge: "{subject} owns doc:{id}", expires: soon}`, "2026-03-04"},
		{"?P<id>", "?P<subject>", "two meanings"},
		{"/docs/{id}/public", "/docs/{id}/x/y/{object}", "two meanings"},
		{`"{object} in *"`, `"* in *"`, "only one end"},
		{"status: [201, 202], ", "", "give status"},
		{"status: [201, 202]", "status: 404", "is not 2xx or 3xx"},
		{"withdraw_on: 409", "withdraw_on: 200", "is not 4xx or 5xx"},
		{"withdraw_on: 409", "withdraw_on: [409, 5xx]", "a gateway's status"},
		{"^succeeded(submit)", "^allowed(submit)", "use succeeded(submit)"},
		{"^allowed(pay)", "^succeeded(pay)", "use allowed(pay)"},
		{"{name: reader, match: views | edits}", "{name: reader, match: views | edits, unless: succeeded(read)}", "use allowed(read)"},
		{"^succeeded(submit)", "^succeeded(sumbit)", `no rule or route names the action "sumbit"`},
		{"answer: 200", "answer: 302", "one of 200"},
		{"answer: 200", "answer: 200, withdraw_on: 500", "never sees"},
		{`"user:* views {object}"`, `"user:{response.body.id} views {object}"`, "has no value here"},
		{filter, `filter: {items: ".", object: "doc:1"`, "from the item"},
		{filter, `filter: {items: "a[0]", object: "doc:{item.id}"`, "keys with dots"},
		{filter, `filter: {items: ".", object: "file:{item.id}"`, `behind the wall "clients"`},
		{"body.count", "body.data", "holds the items"},
		{"body.count", "count", "header.NAME or body.KEY"},
		{`object: "file:{id}", action: read,`, "public: true,", "a public route has no subject"},
		{`ext_authz: {listen: "127.0.0.1:0"}`, dialect("nginx"), "which forward_auth cannot see"},
	} {
		status, output := run(t, answersProject(t, "", c[0], c[1]), "validate", "--strict")
		Equal(t, [2]any{c, status}, [2]any{c, 1})
		Contains(t, output, "sidecar.yaml:", c[2])
	}
}
