package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// backupWithGrantsFirst lets Eve read a document, and then, after so many other edges, puts its owner behind her wall.
func backupWithGrantsFirst(padding int) string {
	var text strings.Builder
	text.WriteString(`{"kind":"rppm-export","version":1}` + "\n" + `{"kind":"relationship","from":"user:eve","label":"reads","to":"doc:secret"}` + "\n")
	for i := range padding {
		fmt.Fprintf(&text, `{"kind":"history","from":"user:p%d","label":"allowed(view)","to":"invoice:1","at":"2026-01-02T03:04:05Z"}`+"\n", i)
	}
	text.WriteString(`{"kind":"history","from":"user:eve","label":"blocked(clients)","to":"company:1","at":"2026-01-02T03:04:05Z"}` + "\n" + `{"kind":"end"}` + "\n")
	return text.String()
}

func (f fleet) withWalledDocs(address, more string) string {
	dir := f.project(address, more)
	s := sidecar{t: f.t, dir: dir}
	s.rewrite("sidecar.yaml", "[file -> company]", "[file -> company, doc -> company]")
	s.rewrite("relationships.csv", "file:0,", "doc:secret,belongs-to,company:1\nfile:0,")
	return dir
}

func TestAnImportNeverPermitsWhatTheWholeBackupWouldDeny(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	old := Must(serveReleased(t, f.withWalledDocs(f.server.Address, patient)))(t)
	importer, other := serve(t, f.withWalledDocs(relay.Address, patient)), serve(t, f.withWalledDocs(f.server.Address, patient))
	backup := backupWithGrantsFirst(40_000)
	defer neverPermits(t, "eve", "GET /docs/secret", old, other)()

	var importing sync.WaitGroup
	importing.Go(func() {
		_, _ = harness.Call(http.MethodPost, "http://"+importer.Address["api"]+"/v1/import", backup, "Authorization", "Bearer "+adminToken)
	})
	Eventually(t, "the grant is in", func() bool { return f.query("SELECT count(*) FROM rppm_relationships") == "1" })
	relay.SetDown(true)
	importer.Stop(syscall.SIGKILL)
	importing.Wait()

	other.eventually(http.StatusServiceUnavailable, "ana", "GET /docs/ok")
	restarted := serve(t, f.withWalledDocs(f.server.Address, patient))
	Equal(t, [3]any{restarted.status("eve", "GET /docs/secret"), restarted.metric("rppm_store_unfinished_imports"), restarted.admin("GET /v1/export", "").Status}, [3]any{503, 1.0, 503})
	Contains(t, restarted.get("/readyz").Body, "an import is part done")
	Contains(t, restarted.Log(), "an import is part done")

	Equal(t, restarted.admin("POST /v1/import", backup).Status, http.StatusOK)
	for _, s := range []sidecar{old, other, restarted} {
		s.eventually(http.StatusOK, "ana", "GET /files/0")
		Equal(t, s.status("eve", "GET /docs/secret"), http.StatusForbidden)
	}
}

func TestAnUnfinishedImportCanBeAbandoned(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	dir := f.serve("").dir
	f.exec(`INSERT INTO rppm_notes VALUES ('default', 'import', 'lost', '{}'); UPDATE rppm_heads SET notes = notes + 1`)
	s := serve(t, dir)
	Equal(t, s.admin("POST /v1/import", backupWithGrantsFirst(5000)).Status, http.StatusOK)
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusServiceUnavailable) // another export does not finish it
	Contains(t, succeed(t, dir, "import", "--abandon", "--server", s.Address["api"]), "abandoned 1")
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusOK)
}

func TestAnEmptiedFileIsWarnedOfAndCoversKeepsTheWallShut(t *testing.T) {
	t.Parallel()
	Contains(t, succeed(t, project(t, "", nil), "validate"), `passes wall "clients"`, "covers: [file]")
	s := serve(t, project(t, forwardAuth, configWith(t, "class: in-sector}", "class: in-sector, covers: [file]}")))
	Lacks(t, s.Log(), "covers")
	Equal(t, []int{s.status("ana", "GET /files/0"), s.status("ben", "GET /files/ownerless")}, []int{200, 403})
	rows := string(Must(os.ReadFile(filepath.Join(s.dir, "relationships.csv")))(t))
	write := func(text string) {
		s.reloadAfter("success", func() { OK(t, harness.WriteFiles(s.dir, map[string]string{"relationships.csv": text})) })
	}
	for _, text := range []string{"from,label,to\n", ""} {
		write(text)
		Equal(t, [3]any{s.status("ana", "GET /files/1"), s.status("ana", "GET /docs/ok"), s.metric("rppm_graph_emptied_labels")}, [3]any{403, 403, 2.0})
	}
	Contains(t, s.Log(), "has lost every edge", `"label":"belongs-to"`, `"label":"in-sector"`)
	Lacks(t, s.Log(), `"label":"reads"`)

	OK(t, s.Stop(syscall.SIGINT))
	s = serve(t, s.dir)
	Equal(t, s.metric("rppm_graph_emptied_labels"), 2)
	write(rows)
	Equal(t, s.metric("rppm_graph_emptied_labels"), 0)
}

func TestAMisspeltDutyIsWarnedOfAndItsHistorySpared(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, forwardAuth+"history: {retention: 1s}", nil))
	s.status("ana", "POST /invoices/1/submit")
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "[submit, approve]}", "[submt, approve]}") })
	Equal(t, s.metric("rppm_history_orphaned_actions"), 1)
	Contains(t, s.Log(), "holds nobody to a duty", "allowed(submit)")
	s.status("ana", "POST /invoices/1/view")
	Eventually(t, "retention has run", func() bool { return len(s.history("label=allowed(view)")) == 0 })

	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "[submt, approve]}", "[submit, approve]}") })
	Equal(t, [2]any{s.status("ana", "POST /invoices/1/approve"), s.metric("rppm_history_orphaned_actions")}, [2]any{403, 0.0})
}

func TestRetentionSparesWhatAnotherReplicaReads(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	old := serve(t, project(t, fmt.Sprintf("%sstore: {postgres: %q%s}\nhistory: {retention: 1s}", forwardAuth, f.url(), patient), nil))
	next := f.serve(patient)
	next.reloadAfter("success", func() { next.rewrite("sidecar.yaml", "actions: [submit, approve]}", "actions: [view, approve]}") })
	old.status("ana", "POST /invoices/1/view")
	old.status("ana", "GET /docs/secret") // its label is pruned after the other
	Eventually(t, "retention has run", func() bool { return len(old.history("label=denied(read)")) == 0 })
	Equal(t, old.history(""), []string{"user:ana allowed(view) invoice:1"})

	// Erasing the label tells the store that nobody reads it. The replica that does says so again.
	old.admin("DELETE /v1/history?label=allowed(view)", "")
	old.status("ben", "POST /invoices/1/view")
	old.history("")
	Eventually(t, "it is read again", func() bool {
		return f.query("SELECT count(*) FROM rppm_notes WHERE key = 'allowed(view)'") == "1" && next.metric("rppm_history_memory_edges") == 1
	})
}

func TestPlainAuditTakesNoPlaceInTheLog(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	s := f.serve(patient)
	before := f.query("SELECT revision FROM rppm_heads")
	s.status("ana", "GET /docs/ok")
	Equal(t, [2]any{s.history(""), f.query("SELECT revision FROM rppm_heads")}, [2]any{[]string{"user:ana allowed(read) doc:ok"}, before})
}

func TestAnErasureTakesTheQueueOfASidecarThatHasToReload(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	a, b := f.serve(patient), serve(t, f.project(relay.Address, patient))
	relay.SetDown(true)
	Equal(t, [2]int{b.status("ana", "GET /docs/secret"), b.status("boss", "GET /docs/secret")}, [2]int{403, 200})
	a.admin("DELETE /v1/history?from=user:ana", "")
	f.exec("DELETE FROM rppm_log")
	relay.SetDown(false)
	Eventually(t, "the queue empties", func() bool { return b.metric("rppm_store_backlog_edges") == 0 })
	Equal(t, [2]any{a.history(""), b.metric("rppm_store_resyncs_total")}, [2]any{[]string{"user:boss allowed(read) doc:secret"}, 1.0})
}

func TestARevocationInAFileDoesNotWaitForTheDatabase(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	s := f.serve(patient)
	f.server.Crash()
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusOK) // its history stays queued
	s.reloadAfter("success", func() { s.rewrite("relationships.csv", "user:ana,reads,doc:ok\n", "") })
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusForbidden)
}
