package test

import (
	"net/http"
	"net/http/httptest"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestConsoleShowsReloadsAndSettlesRequests(t *testing.T) {
	t.Parallel()
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	config := Must(harness.Rewrite("testdata/console/sidecar.yaml", `action: "{step}"}`, `action: "{step}", withdraw_on: [4xx]}`))(t)
	s := serve(t, consoleProject(t, "proxy: {listen: '127.0.0.1:0', upstream: '"+hangsUp.URL+"'}", map[string]string{"sidecar.yaml": config}))
	Equal(t, statusAt(s.Address["proxy"], "cho", "POST /invoices/7/pay"), http.StatusBadGateway)
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "version: 1", "version: 1\ncache: {max_edges: 5}") })
	s.reloadAfter("failure", func() { s.rewrite("sidecar.yaml", "match: views", "match: veiws") })

	b := openConsole(t, s).signIn(consoleReader)
	b.visit("health")
	b.sees("Ready", "embedded", "The last reload failed", "wait for a restart: cache", "user:cho pay invoice:7", "Settling one takes a token of scope admin")
	Equal(t, b.text("main button"), "")
	b.click("button", "Sign out")
	b.signIn(adminToken).sees("veiws")
	b.resize(1280, 1100)
	b.look("health")

	b.tabTo("button", "Settle")
	b.press("Enter", "ArrowDown")
	b.look("settle")
	b.tabTo("dialog button", "Settle")
	b.press("Enter")
	b.sees("No request is waiting")
	Equal(t, s.history("from=user:cho"), nil)

	s.Stop(syscall.SIGKILL)
	b.sees("The sidecar does not answer")
	Lacks(t, b.text("main"), "Ready")
}

func TestConsoleShowsASourceAndItsLoss(t *testing.T) {
	t.Parallel()
	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	db := newAppDatabase(t, pg)
	db.run("INSERT INTO shares VALUES ('ana', 'baned', 'plan', NULL)")
	b := openConsole(t, serve(t, db.project("publication: rppm", "publication: rppm\n    max_staleness: 3s"))).signIn(adminToken)
	b.visit("entity", "name", "user:ana", "label", "views")
	b.sees("doc:plan source app, table shares")
	b.visit("health")
	b.sees("Source app live", "shares 3 2 1")
	db.SetDown(true)
	b.sees("Not ready", "Source app not ready")
	Lacks(t, b.text("main"), "hunter2")
	b.look("health-source")
}
