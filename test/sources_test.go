package test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	sourceSchema = `CREATE TABLE shares (usr text, role text, doc text, ends text, PRIMARY KEY (usr, role, doc));
INSERT INTO shares VALUES ('ana', 'views', 'plan'), ('ben', 'views', 'memo'); CREATE PUBLICATION rppm FOR TABLE shares;`
	sourceSection = `sources:
  - name: app
    url: URL
    publication: rppm
    tables: [{table: shares, edges: "user:{usr} {role} doc:{doc}", expires: ends}]
`
	sourceConfig = `version: 1
model:
  types: [user, doc]
  labels: {views: user -> doc}
policy:
  principals: [{name: viewer, match: views}]
  rules: [{principal: viewer, object: "doc:*", actions: [read], effect: allow}]
subject: [header: {type: user, name: x-user}]
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
  - {match: "GET /fresh/{id}", object: "doc:{id}", action: read, fresh: true}
history: {sync: always}
decision_timeout: 1m
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:0"}
` + forwardAuth + sourceSection
)

// An appDatabase is the application's, which the sidecar reaches through a relay.
type appDatabase struct {
	*Relay
	t    *testing.T
	conn *pgx.Conn
	url  string
}

func newAppDatabase(t *testing.T, pg *harness.Postgres) *appDatabase {
	name := Must(pg.NewDatabase())(t)
	db := &appDatabase{Relay: NewRelay(t, pg.Address), t: t, conn: Must(pgx.Connect(t.Context(), harness.URL(pg.Address, name)))(t)}
	db.url = strings.Replace(harness.URL(db.Address, name), "rppm@", "rppm:hunter2@", 1)
	db.run(sourceSchema)
	return db
}

func (db *appDatabase) run(sql string) {
	db.t.Helper()
	OK(db.t, db.conn.PgConn().Exec(db.t.Context(), sql).Close())
}

func (db *appDatabase) project(pairs ...string) string {
	config := strings.Replace(strings.NewReplacer(pairs...).Replace(sourceConfig), "URL", db.url, 1)
	return Dir(db.t, map[string]string{"sidecar.yaml": config, "admin.token": adminToken})
}

// The cases take turns, as they share one server's replication slots.
func TestSources(t *testing.T) {
	t.Parallel()
	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	for name, test := range map[string]func(*testing.T, *appDatabase){
		"a commit is never followed by a denial": neverADenial,
		"every way of asking waits":              everyWayOfAskingWaits,
		"fresh reads a source that is not live":  freshReadsAgain,
		"a lost database ends in indeterminate":  lostDatabase,
		"a fresh copy keeps other caching edges": freshCopyKeepsTheCache,
		"rows that do not fit are shown":         misfitsAreShown,
		"a reload never serves old grants":       reloadSources,
		"a change needs no word from the store":  func(t *testing.T, db *appDatabase) { storeIsAway(t, db, pg) },
	} {
		t.Run(name, func(t *testing.T) { test(t, newAppDatabase(t, pg)) })
	}
}

func neverADenial(t *testing.T, db *appDatabase) {
	s := serve(t, db.project("history: {sync: always}", ""))
	for _, mode := range []string{"on", "off"} {
		db.run("SET synchronous_commit = " + mode)
		for i := range 5000 {
			doc := fmt.Sprint(mode, i)
			db.run("INSERT INTO shares VALUES ('ana', 'views', '" + doc + "')")
			Equal(t, s.status("ana", "GET /docs/"+doc), http.StatusOK)
			if i%25 == 0 {
				db.run("DELETE FROM shares WHERE doc = '" + doc + "'")
				Equal(t, s.status("ana", "GET /fresh/"+doc), http.StatusForbidden)
			}
		}
	}
	Equal(t, s.metric(`rppm_source_readings_total{source="app"}`), 1)
}

// An asynchronous commit is not in the stream for a while, so each of these asks while the graph is behind.
func everyWayOfAskingWaits(t *testing.T, db *appDatabase) {
	s := serve(t, db.project())
	db.run("SET synchronous_commit = off")
	question := func(more string) string {
		return `{"subject": {"type": "user", "id": "ben"}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "plan"}` + more + `}`
	}
	const grant, revoke = "INSERT INTO shares VALUES ('ben', 'views', 'plan')", "DELETE FROM shares WHERE usr = 'ben' AND doc = 'plan'"
	const fresh = `, "context": {"dry_run": true, "rppm": {"fresh": true}}`
	for _, c := range []struct{ request, body, granted string }{
		{"POST /access/v1/evaluation", question(`, "context": {"dry_run": true}`), `"decision":true`},
		{"POST /access/v1/evaluations", question(`, "context": {"dry_run": true}, "evaluations": [{}]`), `"decision":true`},
		{"POST /access/v1/search/resource", question(""), `"plan"`},
		{"POST /access/v1/search/subject", question(""), `"ben"`},
		{"POST /access/v1/search/action", question(""), `"read"`},
		{"POST /v1/explain", `{"subject": "user:ben", "action": "read", "object": "doc:plan"}`, "source app, table shares"},
	} {
		db.run(grant)
		Contains(t, s.admin(c.request, c.body).Body, c.granted)
		db.run(revoke)
		Contains(t, s.admin("POST /access/v1/evaluations", question(fresh+`, "evaluations": [{"context": {}}]`)).Body, `"decision":false`)
	}
	Equal(t, s.admin("POST /access/v1/evaluation", question(`, "context": {"rppm": {"fresh": "yes"}}`)).Status, http.StatusBadRequest)

	// History holds only the true outcomes.
	db.run(grant + "; DELETE FROM shares WHERE usr = 'ana'; INSERT INTO shares VALUES ('ana', 'views', 'memo')")
	Equal(t, s.status("ben", "GET /docs/plan"), http.StatusOK)
	db.run("UPDATE shares SET doc = 'plan' WHERE usr = 'ana'")
	Equal(t, s.status("ana", "GET /fresh/memo"), http.StatusForbidden)
	Equal(t, s.history("from=user:ben"), []string{"user:ben allowed(read) doc:plan"})
	Equal(t, s.history("from=user:ana"), []string{"user:ana denied(read) doc:memo"})
}

func freshReadsAgain(t *testing.T, db *appDatabase) {
	s := serve(t, db.project("publication: rppm", "every: 1h"))
	db.run("UPDATE shares SET doc = 'memo' WHERE usr = 'ana'")
	Equal(t, []int{s.status("ana", "GET /docs/plan"), s.status("ana", "GET /docs/memo")}, []int{http.StatusOK, http.StatusForbidden})
	Equal(t, []int{s.status("ana", "GET /fresh/plan"), s.status("ana", "GET /docs/memo")}, []int{http.StatusForbidden, http.StatusOK})
}

func lostDatabase(t *testing.T, db *appDatabase) {
	db.SetDown(true)
	dir := db.project("publication: rppm", "publication: rppm\n    max_staleness: 3s")
	s := sidecar{Must(harness.StartSidecarUntil(binary, dir, "waiting for the first reading"))(t), t, dir}
	defer s.Stop(syscall.SIGKILL)
	unready := func(why string) {
		Eventually(t, "it is not ready", func() bool { return strings.Contains(s.get("/readyz").Body, why) })
		Equal(t, []int{s.status("ana", "GET /docs/plan"), s.get("/healthz").Status}, []int{http.StatusServiceUnavailable, http.StatusOK})
		Equal(t, s.metric(`rppm_source_ready{source="app"}`), 0)
	}
	ready := func() {
		Eventually(t, "it is ready", func() bool {
			return s.get("/readyz").Status == http.StatusOK && s.status("ben", "GET /fresh/memo") == http.StatusOK
		})
	}
	unready("not ready: source app")
	db.SetDown(false)
	ready()

	db.SetDown(true)
	Equal(t, []int{s.status("ana", "GET /docs/memo"), s.status("ana", "GET /fresh/plan")}, []int{http.StatusServiceUnavailable, http.StatusServiceUnavailable})
	unready("no news for")
	db.SetDown(false)
	ready()

	db.run("ALTER TABLE shares RENAME ends TO valid_until")
	unready(`has no column "ends"`)
	Lacks(t, s.Log()+string(Must(os.ReadFile(s.DecisionLog))(t)), "hunter2", "DATA RACE")
}

func freshCopyKeepsTheCache(t *testing.T, db *appDatabase) {
	s := serve(t, db.project())
	Equal(t, []int{s.status("ana", "GET /docs/plan"), s.status("ben", "GET /docs/memo")}, []int{http.StatusOK, http.StatusOK})
	db.run("TRUNCATE shares; INSERT INTO shares VALUES ('ana', 'views', 'plan')")
	Equal(t, s.status("ben", "GET /fresh/memo"), http.StatusForbidden)
	misses := s.metric("rppm_cache_misses_total")
	Equal(t, s.status("ana", "GET /docs/plan"), http.StatusOK)
	Equal(t, s.metric("rppm_cache_misses_total"), misses)
	Equal(t, s.metric(`rppm_source_readings_total{source="app"}`) > 1, true)
}

func misfitsAreShown(t *testing.T, db *appDatabase) {
	s := serve(t, db.project("views: user -> doc", `views: [user -> doc, "user:* -> doc"]`))
	db.run(`INSERT INTO shares VALUES ('ana', 'baned', 'plan', NULL), ('*', 'views', 'star', NULL), ('ana', 'views', 'odd', 'soon'),
		('ana', 'views', 'old', '2020-01-01'), ('ana', 'views', 'new', '2999-01-01')`)
	for doc, want := range map[string]int{"star": http.StatusForbidden, "odd": http.StatusServiceUnavailable, "old": http.StatusForbidden, "new": http.StatusOK} {
		Equal(t, s.status("ana", "GET /docs/"+doc), want)
	}
	Equal(t, s.metric(`rppm_source_misfits{source="app",table="shares"}`), 3)
	Equal(t, s.metric(`rppm_source_rows{source="app",table="shares"}`), 7)
	Contains(t, s.Log(), "user:ana baned doc:plan", "cannot be the id *", "is not a time")
	status, output := run(t, s.dir, "sources", "check", "--strict")
	Equal(t, status, 1)
	Contains(t, output, "7 rows, 5 edges, 3 misfits", `unknown label "baned"`)

	reply := s.admin("POST /v1/relationships", `{"remove": [{"from": "user:ana", "label": "views", "to": "doc:plan"}]}`)
	Equal(t, reply.Status, http.StatusConflict)
	Contains(t, reply.Body, "source app, table shares")

	// A listing that is loaded again must not turn an unreadable expiry into none.
	const odd = `{"from":"user:ana","label":"views","to":"doc:odd","expires":"unknown"}`
	Contains(t, s.admin("GET /v1/relationships?to=doc:odd", "").Body, odd)
	Equal(t, s.admin("POST /v1/relationships", `{"add": [`+odd+`]}`).Status, http.StatusBadRequest)
}

func reloadSources(t *testing.T, db *appDatabase) {
	// Under the first configuration Cho has no grant, and her ban does not fit. Under the second she has both.
	db.run("INSERT INTO shares SELECT 'u' || n, 'views', 'd' FROM generate_series(1, 5000) n; INSERT INTO shares VALUES ('cho', 'banned', 'plan')")
	s := serve(t, db.project("history: {sync: always}", ""))
	var done atomic.Bool
	var askers sync.WaitGroup
	for user, want := range map[string]int{"ana": http.StatusOK, "cho": http.StatusForbidden} {
		askers.Go(func() {
			for !done.Load() {
				if got := s.status(user, "GET /docs/plan"); got != want {
					t.Errorf("during a reload, %s got %d", user, got)
					return
				}
			}
		})
	}
	s.reloadAfter("success", func() {
		s.rewrite("sidecar.yaml", "views: user -> doc", "views: user -> doc, banned: user -> doc", "match: views", "match: always, unless: banned")
	})
	s.reloadAfter("failure", func() { s.rewrite("sidecar.yaml", "table: shares", "table: shears") })
	Contains(t, s.Log(), "shears does not exist")
	s.reloadAfter("success", func() {
		s.rewrite("sidecar.yaml", "table: shears", "table: shares", "[user, doc]", "[user, doc, team]")
	})
	done.Store(true)
	askers.Wait()
	Equal(t, strings.Count(s.Log(), "following the source live"), 2) // the last model made no difference to the table

	s.reloadAfter("success", func() {
		s.rewrite("sidecar.yaml", "match: always", "match: views", "expires: ends", "where: {usr: ben}")
	})
	Equal(t, []int{s.status("ana", "GET /docs/plan"), s.status("ben", "GET /docs/memo")}, []int{http.StatusForbidden, http.StatusOK})
	s.reloadAfter("success", func() {
		text, _, _ := strings.Cut(string(Must(os.ReadFile(filepath.Join(s.dir, "sidecar.yaml")))(t)), "sources:")
		OK(t, harness.WriteFiles(s.dir, map[string]string{"sidecar.yaml": text}))
	})
	Equal(t, s.status("ben", "GET /docs/memo"), http.StatusForbidden)
	Equal(t, s.metric("rppm_graph_relationships"), 0)
	Eventually(t, "no slot is left", func() bool {
		var slots int
		OK(t, db.conn.QueryRow(t.Context(), "SELECT count(*) FROM pg_replication_slots WHERE database = current_database()").Scan(&slots))
		return slots == 0
	})
}

func storeIsAway(t *testing.T, db *appDatabase, pg *harness.Postgres) {
	store := NewRelay(t, pg.Address)
	s := serve(t, db.project("history: {sync: always}", fmt.Sprintf("store: {postgres: %q, max_staleness: 1h}", harness.URL(store.Address, Must(pg.NewDatabase())(t)))))
	store.SetDown(true)
	db.run("UPDATE shares SET doc = 'memo' WHERE usr = 'ana'")
	Equal(t, []int{s.status("ana", "GET /docs/memo"), s.status("ana", "GET /docs/plan")}, []int{http.StatusOK, http.StatusForbidden})
}

func TestTheSourceCommandsHelpAndNeedNoMore(t *testing.T) {
	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	db := newAppDatabase(t, pg)
	dir := db.project()
	Contains(t, succeed(t, dir, "sources", "check"), "table shares: 2 rows, 2 edges, 0 misfits", "user:ana views doc:plan", "slots for", "ok")
	Contains(t, succeed(t, dir, "explain", "user:ana", "read", "doc:plan"), "source app, table shares")

	db.run("DROP PUBLICATION rppm; ALTER TABLE shares DROP CONSTRAINT shares_pkey")
	status, output := run(t, dir, "sources", "check")
	Equal(t, status, 1)
	_, sql, _ := strings.Cut(output, "in this order:")
	Equal(t, strings.Join(strings.Fields(sql), " "), `ALTER TABLE public.shares REPLICA IDENTITY FULL; CREATE PUBLICATION "rppm" FOR TABLE public.shares;`)
	db.run(sql)
	succeed(t, dir, "sources", "check")

	db.run(`CREATE TYPE role AS ENUM ('admin', 'guest'); CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE "Te'am: ${s}" (id int PRIMARY KEY, lead_id int REFERENCES users);
		CREATE TABLE members (team int REFERENCES "Te'am: ${s}", "user #" int REFERENCES users, role role, deleted_at date, expires_at date, is_deleted bool);
		INSERT INTO users VALUES (1); INSERT INTO "Te'am: ${s}" VALUES (7, 1); INSERT INTO members VALUES (7, 1, 'admin'), (7, 1, 'guest');
		UPDATE members SET deleted_at = now() WHERE role = 'guest'; INSERT INTO members VALUES (7, 1, 'guest', NULL, NULL, true)`)
	drafted := t.TempDir()
	succeed(t, drafted, "init", "--from-database", db.url)
	Lacks(t, string(Must(os.ReadFile(filepath.Join(drafted, "sidecar.yaml")))(t)), "hunter2")
	t.Setenv("APP_DATABASE_URL", db.url)
	output = succeed(t, drafted, "sources", "check")
	Contains(t, output, "user:1 admin te-am:7", "te-am:7 lead user:1")
	Lacks(t, output, "guest")

	db.SetDown(true)
	succeed(t, drafted, "validate", "--strict")
	OK(t, harness.WriteFiles(dir, map[string]string{"t.yaml": "{config: sidecar.yaml, given: user:cho views doc:a, steps: [allow: user:cho read doc:a]}"}))
	succeed(t, dir, "test", "t.yaml")
	for _, args := range [][]string{{"sources", "check"}, {"explain", "user:ana", "read", "doc:plan"}, {"init", "--from-database", db.url, "new"}} {
		status, output := run(t, dir, args...)
		Equal(t, status != 0, true)
		Contains(t, output, "failed to connect")
		Lacks(t, output, "hunter2")
	}
}

func TestASourceInMariaDB(t *testing.T) {
	t.Parallel()
	maria := Must(harness.StartMariaDB())(t)
	defer maria.Close()
	name := Must(maria.NewDatabase())(t)
	OK(t, maria.Exec(name, "CREATE TABLE shares (usr text, role text, doc text, ends datetime); INSERT INTO shares VALUES ('ana', 'views', 'plan', NULL)"))
	config := strings.NewReplacer("URL", harness.MySQLURL(maria.Address, name), "publication: rppm", "every: 100ms").Replace(sourceConfig)
	s := serve(t, Dir(t, map[string]string{"sidecar.yaml": config, "admin.token": adminToken}))
	Equal(t, s.status("ana", "GET /docs/plan"), http.StatusOK)
	OK(t, maria.Exec(name, "UPDATE shares SET ends = '2020-01-01'"))
	Eventually(t, "the next reading is in force", func() bool { return s.status("ana", "GET /docs/plan") == http.StatusForbidden })
}

func TestTheDatabaseExampleRuns(t *testing.T) {
	t.Parallel()
	Must(harness.Find("initdb"))(t)
	if output, err := exec.Command("go", "run", "../examples/database/demo", "-sidecar", binary).CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
}
