package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The application is json-server, as npm gives it, and the configuration is the shipped example.
func TestAnApplicationThatKnowsNothingOfUs(t *testing.T) {
	t.Parallel()
	for _, name := range followers[:2] {
		t.Run(name, func(t *testing.T) {
			Must(harness.Find("node"))(t)
			backend, front := harness.FreeAddress(), frontEnds[name]
			data := Dir(t, map[string]string{"db.json": `{"documents": [], "invoices": [{"id": 7}], "submissions": [{"id": 1}], "approvals": [], "payments": [{"id": 1}]}`})
			startProxy(t, data, backend, "node", Must(harness.Find("json-server/node_modules/.bin/json-server"))(t), "--host", "127.0.0.1", "--port", harness.Port(backend), "--quiet", "db.json")
			s := serve(t, project(t, strings.ReplaceAll(front.config, "BACKEND", backend)+"\ndecision_timeout: 30s", map[string]string{
				"sidecar.yaml": Must(harness.Rewrite("../examples/answers/sidecar.yaml",
					"jwks_url: https://login.example.com/keys", "jwks_file: keys.json", ":9191", ":0", ":8282", ":0"))(t),
				"relationships.csv": Must(harness.Rewrite("../examples/answers/relationships.csv"))(t),
			}))
			address := front.start(t, s, backend)
			expect := func(status int, user, line string, headers ...string) harness.Reply {
				t.Helper()
				parts := append(strings.SplitN(line, " ", 3), "")
				reply := Must(harness.Call(parts[0], "http://"+address+parts[1], parts[2], append(headers, "Authorization", "Bearer "+issuer.Token(user, nil))...))(t)
				Equal(t, [3]any{line, reply.Status, reply.Body}, [3]any{line, status, reply.Body})
				return reply
			}
			titles := func(user, query string, headers ...string) (all string) {
				t.Helper()
				reply := expect(200, user, "GET /documents"+query, headers...)
				Lacks(t, fmt.Sprint(reply.Header), "Link:", "Etag")
				for _, doc := range decode[[]struct{ Title string }](t, reply) {
					all += doc.Title + " "
				}
				return strings.TrimSpace(all)
			}

			// Long enough for json-server to compress.
			expect(201, "ana", `POST /documents {"title": "plan", "text": "`+strings.Repeat("x", 5000)+`"}`)
			expect(201, "ben", `POST /documents {"title": "memo"}`)
			expect(200, "ana", "GET /documents/1")
			expect(403, "ana", "GET /documents/2")
			Equal(t, []string{titles("ana", ""), titles("ben", "?_page=1"), titles("eve", ""), titles("ben", "?_limit=1")},
				[]string{"plan", "memo", "", "memo"})
			expect(204, "ben", "PUT /documents/2/viewers/ana")
			etag := Must(harness.Call("GET", "http://"+backend+"/documents", ""))(t).Header.Get("Etag")
			Equal(t, titles("ana", "", "If-None-Match", etag), "plan memo")
			expect(403, "ana", `PATCH /documents/2 {"title": "mine"}`)
			expect(400, "eve", `POST /documents {"id": 1, "title": "taken"}`)
			expect(403, "eve", "GET /documents/1")
			expect(400, "ana", "GET /documents/1?_embed=payments")

			// json-server gives a deleted document's id to the next one.
			expect(200, "ben", "DELETE /documents/2")
			Contains(t, expect(201, "cho", `POST /documents {"title": "diary"}`).Body, `"id": 2`)
			expect(403, "ana", "GET /documents/2")
			expect(403, "ben", "GET /documents/2")
			Equal(t, []string{titles("ana", ""), titles("cho", "")}, []string{"plan", "diary"})

			// Express's parser limits some arrays to 20 values, so Fay has more documents than that.
			for i := range 25 {
				expect(201, "fay", fmt.Sprintf(`POST /documents {"title": "f%d"}`, i))
				expect(201, "gus", fmt.Sprintf(`POST /documents {"title": "hidden f%d"}`, i))
			}
			for query, want := range map[string][2]string{
				"?_page=1&_limit=3":       {"f0 f1 f2", "25"},
				"?_page=8&_limit=3":       {"f21 f22 f23", "25"},
				"?_page=9&_limit=3":       {"f24", "25"},
				"?_page=1&_limit=3&q=f2":  {"f2 f20 f21", "6"},
				"?_page=1&q=hidden":       {"", "0"},
				"?_page=1&id=1&id=3&id=4": {"f0", "1"},
			} {
				total := expect(200, "fay", "GET /documents"+query).Header.Get("X-Total-Count")
				Equal(t, [2]string{titles("fay", query), total}, want)
			}

			expect(400, "ben", `POST /invoices/7/submissions {"invoiceId": 8}`)
			expect(403, "cho", "POST /invoices/7/approvals {}")
			expect(201, "ben", "POST /invoices/7/submissions {}")
			expect(403, "ben", "POST /invoices/7/approvals {}")
			expect(201, "cho", "POST /invoices/7/approvals {}")
			// Express reads no JSON under this charset, and says so before it does anything.
			expect(415, "dee", "POST /invoices/7/payments {}", "Content-Type", "application/json; charset=iso-8859-1")
			expect(201, "dee", "POST /invoices/7/payments {}")
			expect(403, "dee", "POST /invoices/7/payments {}")
			Equal(t, len(decode[[]any](t, Must(harness.Call("GET", "http://"+backend+"/invoices/7/payments", ""))(t))), 1)
			Equal(t, s.metric("rppm_unsettled_requests"), 0)
		})
	}
}
