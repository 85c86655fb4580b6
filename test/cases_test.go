package test

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

// A requestCase is one row of the table that every front end must pass.
type requestCase struct {
	line    string   // METHOD TARGET
	headers []string // "name: value"
	body    string
	want    int
	// subject is what the backend must be told of a request that passes.
	subject string
	// tidied marks what a proxy may refuse, rewrite or drop by itself. Then any denial is right.
	tidied bool
}

const ana, asJSON = "x-user: ana", "content-type: application/json"

// closedRoutes join those of the project, which the releases must be able to read too. Envoy passes on the bodies below /by-body.
const closedRoutes = `routes:
  - {match: "/closed/{id}", object: "doc:{id}", action: read, accept: {query: [page], body: []}}
  - {match: GET /each, each: query.id, object: "doc:{item}", action: read}
  - match: POST /by-body/rpc
    select: {body.method: get}
    object: doc:{body.id}
    action: read
    aliases: {body.id: [query.id]}
    also: [{each: body.more, if_given: item.id, object: "doc:{item.id}", action: read}]
    accept: {query: [], body: [more.note]}
`

func bearer(subject string, claims map[string]any) string {
	return "authorization: Bearer " + issuer.Token(subject, claims)
}

func requestCases() []requestCase {
	pass := func(line string, headers ...string) requestCase {
		return requestCase{line: line, headers: headers, want: http.StatusOK, subject: "user:ana"}
	}
	public := func(line string, headers ...string) requestCase {
		return requestCase{line: line, headers: headers, want: http.StatusOK}
	}
	deny := func(want int, line string, headers ...string) requestCase {
		return requestCase{line: line, headers: headers, want: want}
	}
	odd := func(line string, headers ...string) requestCase {
		return requestCase{line: line, headers: append(headers, ana), want: http.StatusBadRequest, tidied: true}
	}
	post := func(want int, body string, headers ...string) requestCase {
		return requestCase{line: "POST /by-body", headers: append(headers, ana), body: body, want: want, subject: "user:ana"}
	}
	call := func(want int, query, body string) requestCase {
		return requestCase{line: "POST /by-body/rpc" + query, headers: []string{ana, asJSON}, body: body, want: want, subject: "user:ana"}
	}
	var groups []string
	for i := range 150 {
		groups = append(groups, fmt.Sprint("g", i))
	}
	// forged must be refused, or reach the backend as if the client had not tried.
	forged := func(line, subject string, headers ...string) requestCase {
		return requestCase{line: line, headers: append(headers, ana), want: http.StatusOK, subject: subject, tidied: true}
	}
	spoofs := []string{"x-rppm-subject: user:boss", "X-Rppm-Principals: admin", "x-rppm-decision-id: forged"}

	return []requestCase{
		pass("GET /docs/ok", ana),
		pass("GET /d%6Fcs/%6fk", ana),
		deny(403, "GET /docs/secret", ana),
		deny(403, "GET /docs/unknown", ana),
		deny(403, "GET /docs/ok", "x-user: Ana"),
		deny(403, "GET /docs/ok", "x-user: *"),
		deny(403, "DELETE /docs/ok", ana),
		deny(403, "GET /nowhere", ana),
		deny(403, "GET /public/guarded", ana),
		deny(403, "GET /public/guarded/", ana),
		deny(400, "POST /invoices/007/submit", ana),

		// Targets.
		pass("GET /docs/ok?note=%0A", ana),
		pass("GET /docs/ok?q=100%&q=;", ana),
		pass("GET /docs/%252F", ana),
		pass("GET /tree/a/b", ana),
		odd("GET /%"),
		odd("GET //docs/secret"),
		odd("GET /public/..;x/docs/secret"),
		odd("GET /public/../docs/secret"),
		odd("GET /public/%2e%2E/docs/secret"),
		odd("GET /public/./guarded"),
		odd("GET /public//guarded"),
		odd("GET /public/..%2Fdocs/secret"),
		odd("GET /public/..\\docs\\secret"),
		odd("GET /public/..%5cdocs"),
		odd("GET /public/%c0%ae%c0%ae/docs/secret"),
		odd("GET /public/guarded;x"),
		odd("GET /public/guarded%00"),
		odd("GET /docs/ok#x"),
		odd("GET /docs/a%2Fb"),
		odd("GET /docs/a\xff"),
		odd("GET /blobs/a%2F..%2Fsecret"),
		odd("get /public/guarded"),
		pass("GET /hosted", ana, "host: Files.Example.com:8080"),
		pass("GET /hosted", ana, "host: [::1]:8080"),
		deny(403, "GET /hosted", ana, "host: other.example.com"),
		deny(403, "GET /hosted", ana, "host: other.example.com", "x-forwarded-host: files.example.com"),

		// Queries.
		pass("GET /by-query?x=1&x=%&id=o%6b", ana),
		deny(400, "GET /by-query?id=ok&id=secret", ana),
		deny(400, "GET /by-query?id=ok&%49d=secret", ana),
		deny(400, "GET /by-query?id=ok&x=1;id=secret", ana),
		deny(400, "GET /by-query?id=", ana),
		deny(400, "GET /by-query", ana),

		// Headers.
		pass("GET /by-header", ana, "x-doc: ok"),
		pass("GET /docs/ok", ana, "x-other: \xff\xfe", "x-other: again"),
		pass("GET /docs/ok", append(spoofs, ana)...),
		public("GET /public/page", spoofs...),
		forged("GET /docs/ok", "user:ana", "X_Rppm_Subject: user:boss", "x-rppm_principals: admin"),
		forged("GET /docs/ok", "user:ana", "x.rppm.subject: user:boss"),
		forged("GET /public/page", "", "x_rppm_subject: user:boss"),
		forged("GET /docs/ok", "user:ana", "connection: X-Rppm-Subject"),
		forged("GET /docs/ok", "user:ana", "connection: keep-alive", "connection: te,x-rppm-decision-id"),
		public("OPTIONS /docs/secret", "origin: https://app.example.com", "access-control-request-method: GET"),
		{line: "GET /docs/ok", headers: []string{"x-user: Zoë 100%"}, want: http.StatusOK, subject: "user:Zo%C3%AB 100%25"},
		deny(400, "GET /by-header", ana, "x-doc: ok", "x-doc: secret"),
		deny(400, "GET /docs/ok", ana, "x-user: boss"),
		deny(400, "GET /docs/ok", "x-user: ana,boss"),
		deny(400, "GET /docs/ok", ana, "X-HTTP-Method-Override: DELETE"),
		odd("GET /docs/secret", "x_user: boss"),
		deny(401, "GET /docs/ok"),
		// A client may write any header of another proxy's family, or of this one's.
		deny(403, "GET /docs/secret", ana, "x-original-uri: /docs/ok", "x-forwarded-uri: /docs/ok"),
		deny(401, "GET /docs/secret", "x-original-method: OPTIONS", "x-forwarded-method: OPTIONS"),

		// Tokens.
		pass("GET /docs/ok", strings.Replace(bearer("ana", nil), "Bearer", "bearer", 1), "x-user: boss"),
		pass("GET /docs/ok", "authorization: Basic YTpi", ana),
		pass("GET /by-claim", bearer("ana", map[string]any{"home": map[string]any{"doc": "ok"}})),
		pass("GET /docs/ok", bearer("ana", map[string]any{"padding": strings.Repeat("x", 10_000)})),
		deny(400, "GET /by-claim", bearer("ana", nil)),
		pass("GET /docs/secret", bearer("ana", map[string]any{"roles": groups})),
		deny(403, "GET /docs/secret", bearer("ana", map[string]any{"roles": groups[:149]})),
		deny(403, "GET /docs/secret", bearer("ana", nil)),
		deny(401, "GET /docs/ok", "authorization: Bearer garbage", ana),
		deny(401, "GET /docs/ok", bearer("ana", map[string]any{"exp": time.Now().Unix() - 1}), ana),
		deny(401, "GET /docs/ok", "authorization: Bearer "+harness.NewIssuer("one").Token("ana", nil), ana),

		// Bodies.
		{line: "POST /invoices/1/view", headers: []string{ana, asJSON}, body: "not JSON", want: http.StatusOK, subject: "user:ana"},
		{line: "POST /invoices/1/view", headers: []string{ana}, body: strings.Repeat("x", 2<<20), want: http.StatusOK, subject: "user:ana"},
		post(200, `{"x": 1, "x": 2, "doc": {"id": "ok"}}`, asJSON),
		post(403, `{"doc": {"id": "secret"}}`, asJSON),
		post(400, `not JSON`, asJSON),
		post(400, `{"doc": {"id": "ok"}} {"doc": {"id": "secret"}}`, asJSON),
		post(400, `{"doc": {"id": "ok", "id": "secret"}}`, asJSON),
		post(400, `{"doc": {"id": "ok"}, "DOC": {"id": "secret"}}`, asJSON),
		post(400, "{\"doc\": {\"id\": \"a\xff\"}}", asJSON),
		post(400, `{"doc": {"id": ["ok"]}}`, asJSON),
		post(400, `{"doc": {"id": "ok"}, "x": "&doc[id]=secret&"}`, "content-type: application/x-www-form-urlencoded"),
		// Cut short at any proxy's limit, this is still JSON.
		post(400, `{"doc": {"id": "ok"}}`+strings.Repeat(" ", 1<<20), asJSON),

		// The whole request.
		pass("GET /closed/ok?page=2", ana),
		pass("DELETE /closed/ok", ana),
		deny(400, "GET /closed/ok?id=secret", ana),
		deny(401, "GET /closed/ok?id=secret"),
		{line: "GET /closed/ok", headers: []string{ana, asJSON}, body: `{"id": "secret"}`, want: http.StatusBadRequest},
		{line: "DELETE /closed/ok", headers: []string{ana, asJSON}, body: `{"id": "secret"}`, want: http.StatusBadRequest},
		{line: "PUT /closed/ok", headers: []string{ana, asJSON}, body: `{"id": "secret"}`, want: http.StatusBadRequest},
		pass("GET /each?id=ok&id=a%2Fb", ana),
		deny(403, "GET /each?id=ok&id=secret", ana),
		call(200, "?id=ok", `{"method": "get", "more": [{"note": 1}, {"id": "a/b"}]}`),
		call(403, "", `{"method": "get", "id": "ok", "more": [{"id": "secret"}]}`),
		call(403, "", `{"method": "drop", "id": "ok"}`),
		call(400, "?id=secret", `{"method": "get", "id": "ok"}`),
		call(400, "", `{"method": "get", "id": "ok", "more": [{"ID": "secret"}]}`),
		{line: "POST /by-body/rpc", headers: []string{asJSON}, body: "not JSON", want: http.StatusUnauthorized},
	}
}
