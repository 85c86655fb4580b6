package test

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const termsConfig = `version: 1
model:
  types: [user, doc, firm, sector]
  conditions:
    under: {params: {amount: int, limit: int}, cel: amount < limit}
  labels:
    views: [user -> doc, "user:* -> doc", user -> doc with under]
    banned: [user -> doc]
    of: [doc -> firm]
    in: [firm -> sector]
relationships: [relationships.csv]
policy:
  principals: [{name: reader, match: views - banned}]
  rules: [{principal: reader, object: "doc:*", actions: [read], effect: allow}]
  chinese_walls: [{name: clients, owner: of, class: in, covers: [doc]}]
subject: [header: {type: user, name: x-user}]
routes: [{match: "GET /docs/{id}", object: "doc:{id}", action: read, context: {amount: "{query.amount}"}}]
ext_authz: {listen: "127.0.0.1:0"}
diagnostics: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
` + forwardAuth

func termsProject(t *testing.T, more string) string {
	return project(t, more, map[string]string{
		"sidecar.yaml":      termsConfig,
		"relationships.csv": "from,label,to,expires\ndoc:plan,of,firm:acme\ndoc:faq,of,firm:acme\nuser:*,views,doc:faq\nuser:old,views,doc:plan,1 Jan 2020\n",
	})
}

func (s sidecar) command(words ...string) string {
	s.t.Helper()
	return succeed(s.t, s.dir, append(words, "--server", "http://"+s.Address["api"], "--token-file", "admin.token")...)
}

func TestTermsOutlastARestartAndAnExport(t *testing.T) {
	t.Parallel()
	stores := map[string]func(*testing.T) string{
		"embedded": func(*testing.T) string { return "" },
		"postgres": func(t *testing.T) string {
			f := newFleet(t)
			return fmt.Sprintf("store: {postgres: %q%s}", harness.URL(f.server.Address, f.database), patient)
		},
	}
	for name, store := range stores {
		t.Run(name, func(t *testing.T) {
			s := serve(t, termsProject(t, store(t)))
			s.command("relationships", "add", "user:kim", "views", "doc:plan", "--expires", "5 March 2999", "--condition", "under", "--params", `{"limit": 9007199254740993}`)
			s.command("relationships", "add", "user:kim", "views", "doc:plan")
			s.command("relationships", "add", "user:gone", "views", "doc:plan", "--expires", "2020-01-01")
			check := func(s sidecar) {
				Equal(t, s.command("relationships", "list", "--label", "views", "--to", "doc:plan"),
					"from,label,to,expires,condition,params\n"+`user:kim,views,doc:plan,2999-03-05T00:00:00Z,under,"{""limit"":9007199254740993}"`+"\n")
				Equal(t, []int{
					s.status("kim", "GET /docs/plan?amount=9007199254740992"), s.status("kim", "GET /docs/plan?amount=9007199254740993"), s.status("kim", "GET /docs/plan"),
					s.status("gone", "GET /docs/plan"), s.status("old", "GET /docs/plan"),
				}, []int{200, 403, 503, 403, 403})
			}
			check(s)
			s.Stop(syscall.SIGTERM)
			s = serve(t, s.dir)
			check(s)
			Eventually(t, "the expired relationship leaves the store", func() bool { return !storesGone(s) })

			restored := serve(t, termsProject(t, ""))
			Equal(t, restored.admin("POST /v1/import", s.admin("GET /v1/export", "").Body).Status, http.StatusOK)
			check(restored)
		})
	}
}

// storesGone looks past the trail of changes, which remembers it.
func storesGone(s sidecar) bool {
	for line := range strings.Lines(s.admin("GET /v1/export", "").Body) {
		if strings.Contains(line, `"user:gone"`) && strings.Contains(line, `"views"`) && !strings.Contains(line, `"op"`) {
			return true
		}
	}
	return false
}

func TestACachedPermitEndsByTheRealClock(t *testing.T) {
	t.Parallel()
	s := serve(t, termsProject(t, ""))
	// A slow machine may miss the moment, and then tries with a longer one.
	var end time.Time
	for span := 500 * time.Millisecond; end.IsZero() || s.status("kim", "GET /docs/plan") != http.StatusOK; span *= 2 {
		Equal(t, span < time.Minute, true)
		end = time.Now().Add(span)
		s.admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "user:kim", "label": "views", "to": "doc:plan", "expires": %q}]}`, end.Format(time.RFC3339Nano)))
	}
	time.Sleep(time.Until(end))
	Equal(t, s.status("kim", "GET /docs/plan"), http.StatusForbidden)
}

func TestTermsThroughTheAPI(t *testing.T) {
	t.Parallel()
	s := serve(t, termsProject(t, ""))
	d := describe(s)
	add := func(terms string) harness.Reply {
		return d.call(adminToken, "POST /v1/relationships", `{"add": [{"from": "user:kim", "label": "views", "to": "doc:plan", `+terms+`}]}`)
	}
	for _, bad := range []string{`"expires": "03/04/2026"`, `"expires": "2026-03-04T10:00:00"`, `"expires": ""`, `"condition": ""`, `"condition": "over"`, `"params": {"limit": 1}`} {
		Equal(t, add(bad).Status, http.StatusBadRequest)
	}
	Equal(t, add(`"condition": "under", "params": {"limit": 10}, "expires": "2999-01-01"`).Status, http.StatusOK)
	Equal(t, add(`"expires": null`).Status, http.StatusOK)
	Contains(t, d.call(adminToken, "GET /v1/relationships?from=user:kim", "").Body, `"to":"doc:plan","condition":"under","params":{"limit":10}}`)

	ask := func(route, doc, context string) harness.Reply {
		return d.call(adminToken, "POST /access/v1/"+route, question("kim", "read", "doc", doc, `, "context": `+context))
	}
	with := func(from, label, to string) string {
		return fmt.Sprintf(`{"amount": 1, "rppm": {"relationships": [{"from": %q, "label": %q, "to": %q}]}}`, from, label, to)
	}
	Contains(t, ask("evaluation", "plan", `{"amount": 9}`).Body, `"decision":true`)
	Contains(t, ask("evaluation", "plan", `{"amount": 10, "limit": 99}`).Body, `"outcome":"not-applicable"`)
	Contains(t, ask("evaluation", "plan", `{}`).Body, `"outcome":"indeterminate"`, "lacks the parameter amount")
	Contains(t, ask("search/resource", "plan", `{"amount": 9}`).Body, `"faq"`, `"plan"`)
	Equal(t, ask("search/resource", "plan", `{}`).Status, http.StatusUnprocessableEntity)
	Contains(t, ask("search/subject", "faq", `{}`).Body, `"id":"*"`, `"id":"kim"`)
	Contains(t, ask("evaluation", "faq", with("user:kim", "banned", "doc:faq")).Body, `"decision":false`)
	Contains(t, ask("evaluation", "faq", `{}`).Body, `"decision":true`)
	Equal(t, ask("evaluation", "faq", with("user:kim", "baned", "doc:faq")).Status, http.StatusBadRequest)

	// The wall covers every document, and a caller cannot give one an owner.
	s.admin("POST /v1/relationships", `{"add": [{"from": "user:kim", "label": "views", "to": "doc:stray"}]}`)
	Contains(t, ask("evaluation", "stray", with("doc:stray", "of", "firm:acme")).Body, `"outcome":"deny"`)

	Contains(t, s.command("explain", "user:kim", "read", "doc:plan", "--context", `{"amount": 1}`), "by user:kim views doc:plan with under, held by the store")
	Contains(t, s.command("explain", "user:new", "read", "doc:faq"), "by user:* views doc:faq, held by", "relationships.csv")
	Contains(t, s.command("explain", "user:new", "read", "doc:faq", "--format", "dot"), `"is one of"`, `"user:*"`)
	Contains(t, s.command("graph", "user:kim"), "views with under")
}

func TestValidateWarnsOfABanThatCannotApply(t *testing.T) {
	t.Parallel()
	dir := project(t, "", map[string]string{
		"sidecar.yaml":      strings.Replace(termsConfig, "principals: [{name: reader, match: views - banned}]", "paths: {reads: (views | reads ; of ; ^of) - ^banned}\n  principals: [{name: reader, match: reads}]", 1),
		"relationships.csv": "from,label,to,expiry\nuser:*,banned,doc:faq,2020-01-01\n",
	})
	Contains(t, succeed(t, dir, "validate"), `subtracting "^banned" changes nothing`, "user:* is one entity here", `"expiry" is not read`)
}
