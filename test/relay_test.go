package test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const relayToken = "the-token-of-the-fleet"

// startRelay serves the application's database, with replacements in sourceConfig.
func startRelay(db *appDatabase, pairs ...string) sidecar {
	const api = "admin_token_file: admin.token"
	dir := db.project(append(pairs, api, api+", tokens: [{name: fleet, scope: read, file: relay.token}]")...)
	OK(db.t, harness.WriteFiles(dir, map[string]string{"relay.token": relayToken}))
	return serve(db.t, dir)
}

// receiverProject has sourceConfig's source come from a relay's address.
func receiverProject(t *testing.T, address string, pairs ...string) string {
	config := strings.Replace(sourceConfig, sourceSection, "sources: [{name: app, relay: 'http://"+address+"', token_file: relay.token}]\n", 1)
	config = strings.NewReplacer(pairs...).Replace(config)
	return Dir(t, map[string]string{"sidecar.yaml": config, "admin.token": adminToken, "relay.token": relayToken})
}

// withBans is for receiverProject. The relay's model has no such label.
var withBans = []string{"views: user -> doc", "views: user -> doc, banned: user -> doc", "match: views", "match: views, unless: banned"}

// A balancer stands for several relays behind one address. New connections go to the one that it was last told of.
type balancer struct {
	address string
	target  atomic.Value
}

func newBalancer(t *testing.T, first sidecar) *balancer {
	socket := Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { _ = socket.Close() })
	b := &balancer{address: socket.Addr().String()}
	b.use(first)
	go func() {
		for client, err := socket.Accept(); err == nil; client, err = socket.Accept() {
			server, err := net.Dial("tcp", b.target.Load().(string))
			if err != nil {
				_ = client.Close()
				continue
			}
			go passOn(client, server)
			go passOn(server, client)
		}
	}()
	return b
}

func (b *balancer) use(relay sidecar) { b.target.Store(relay.Address["api"]) }

func passOn(from, to net.Conn) {
	_, _ = io.Copy(to, from)
	_ = to.Close()
}

func (s sidecar) awaitUnready(why string) {
	s.t.Helper()
	Eventually(s.t, "it is not ready: "+why, func() bool { return strings.Contains(s.get("/readyz").Body, why) })
	Equal(s.t, s.status("ana", "GET /docs/plan"), http.StatusServiceUnavailable)
}

func (s sidecar) awaitStatus(user, request string, want int) {
	s.t.Helper()
	Eventually(s.t, fmt.Sprint(user, " ", request, " gets ", want), func() bool { return s.status(user, request) == want })
}

func TestRelays(t *testing.T) {
	t.Parallel()
	pg := Must(harness.StartLogicalPostgres("max_replication_slots=20", "max_wal_senders=20"))(t)
	t.Cleanup(func() { _ = pg.Close() })
	for name, test := range map[string]func(*testing.T, *appDatabase){
		"a commit is never followed by a denial": relayedCommits,
		"the promises of intervals stay weak":    relayedIntervals,
		"one relay hangs and the next is killed": relaysFail,
		"the relay loses its database":           relayLosesItsDatabase,
		"each has its own model, and reloads":    relayedModels,
		"the commands take a copy over TLS":      relayedCommands,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newAppDatabase(t, pg))
		})
	}
}

func relayedCommits(t *testing.T, db *appDatabase) {
	relay := startRelay(db)
	var fleet []sidecar
	for range 2 {
		fleet = append(fleet, serve(t, receiverProject(t, relay.Address["api"], "history: {sync: always}", "")))
	}
	// An asynchronous commit is not in the stream for a while, so each request then comes while the relay is behind.
	for _, mode := range []string{"on", "off"} {
		db.run("SET synchronous_commit = " + mode)
		for i := range 100 {
			doc := fmt.Sprint(mode, i)
			db.run("INSERT INTO shares VALUES ('ana', 'views', '" + doc + "')")
			Equal(t, fleet[i%2].status("ana", "GET /docs/"+doc), http.StatusOK)
			db.run("DELETE FROM shares WHERE doc = '" + doc + "'")
			Equal(t, fleet[i/2%2].status("ana", "GET /fresh/"+doc), http.StatusForbidden)
		}
	}
	db.run("TRUNCATE shares; INSERT INTO shares VALUES ('ana', 'views', 'odd', 'soon'), ('ana', 'views', 'old', '2020-01-01'), " +
		"('ana', 'views', 'new', '2999-01-01')")
	for doc, want := range map[string]int{"plan": 403, "odd": 503, "old": 403, "new": 200} {
		Equal(t, fleet[0].status("ana", "GET /fresh/"+doc), want)
	}
	why := fleet[0].admin("POST /v1/explain", `{"subject": "user:ana", "action": "read", "object": "doc:new"}`)
	Contains(t, why.Body, "source app, table shares")
	Equal(t, fleet[0].metric(`rppm_source_readings_total{source="app"}`), 1)
	Equal(t, relay.metric(`rppm_source_receivers{source="app"}`), 2)
	Eventually(t, "the relay's counts come", func() bool { return fleet[0].metric(`rppm_source_rows{source="app",table="shares"}`) == 3 })

	status, output := run(t, receiverProject(t, fleet[0].Address["api"], "relay.token", "admin.token"), "sources", "check")
	Equal(t, status, 1)
	Contains(t, output, "404", "only such a source can be relayed")

	// A token that is withdrawn ends the connections that it made.
	relay.reloadAfter("success", func() { relay.rewrite("relay.token", "fleet", "others") })
	Eventually(t, "the receiver is refused", func() bool { return strings.Contains(fleet[0].Log(), "the relay answered 401") })
	Equal(t, fleet[0].status("ana", "GET /fresh/new"), http.StatusServiceUnavailable)
	fleet[0].awaitStatus("ana", "GET /docs/new", http.StatusOK)
	Lacks(t, relay.Log()+fleet[0].Log(), relayToken)
}

func relayedIntervals(t *testing.T, db *appDatabase) {
	relay := startRelay(db, "publication: rppm", "every: 1h")
	db.run("INSERT INTO shares VALUES ('cho', 'views', 'plan')")
	s := serve(t, receiverProject(t, relay.Address["api"]))
	Equal(t, s.status("cho", "GET /docs/plan"), http.StatusOK) // a copy is never older than the connection
	db.run("UPDATE shares SET doc = 'memo' WHERE usr = 'ana'")
	Equal(t, []int{s.status("ana", "GET /docs/plan"), s.status("ana", "GET /docs/memo")}, []int{http.StatusOK, http.StatusForbidden})
	Equal(t, []int{s.status("ana", "GET /fresh/plan"), s.status("ana", "GET /docs/memo")}, []int{http.StatusForbidden, http.StatusOK})
}

func relaysFail(t *testing.T, db *appDatabase) {
	first, second := startRelay(db), startRelay(db)
	address := newBalancer(t, first)
	s := serve(t, receiverProject(t, address.address, "relay.token", "relay.token, max_staleness: 1m"))

	first.Signal(syscall.SIGSTOP)
	defer first.Signal(syscall.SIGCONT)
	address.use(second)
	db.run("UPDATE shares SET doc = 'memo' WHERE usr = 'ana'")
	Equal(t, s.status("ana", "GET /fresh/plan"), http.StatusForbidden) // it waits until the receiver has moved on
	Equal(t, s.status("ana", "GET /docs/memo"), http.StatusOK)

	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "max_staleness: 1m", "max_staleness: 2s") })
	second.Stop(syscall.SIGKILL)
	db.run("UPDATE shares SET doc = 'plan' WHERE usr = 'ana'")
	Equal(t, []int{s.status("ana", "GET /fresh/memo"), s.status("ana", "GET /docs/plan")}, []int{503, 503})
	s.awaitUnready("no news for")

	first.Signal(syscall.SIGCONT)
	address.use(first)
	s.awaitStatus("ana", "GET /docs/plan", http.StatusOK)
	Equal(t, s.status("ana", "GET /docs/memo"), http.StatusForbidden)
}

func relayLosesItsDatabase(t *testing.T, db *appDatabase) {
	relay := startRelay(db, "publication: rppm", "publication: rppm\n    max_staleness: 3s")
	s := serve(t, receiverProject(t, relay.Address["api"]))
	db.SetDown(true)
	Equal(t, []int{s.status("ana", "GET /docs/memo"), s.status("ana", "GET /fresh/plan")}, []int{503, 503})
	s.awaitUnready("the limit is 3s") // though the relay answers all the while
	status, output := run(t, s.dir, "explain", "user:ana", "read", "doc:plan")
	Equal(t, status != 0, true)
	Contains(t, output, "the relay says")

	db.SetDown(false)
	s.awaitStatus("ana", "GET /fresh/plan", http.StatusOK)
	db.run("ALTER TABLE shares RENAME ends TO valid_until")
	s.awaitUnready(`has no column "ends"`)
	Lacks(t, s.Log()+output, "hunter2")
}

func relayedModels(t *testing.T, db *appDatabase) {
	db.run(`INSERT INTO shares VALUES ('ben', 'views', 'plan'), ('ben', 'banned', 'plan'), ('ana', 'banned', 'plan'), ('*', 'views', 'star');
		CREATE TABLE more (usr text PRIMARY KEY); INSERT INTO more VALUES ('cho'); ALTER PUBLICATION rppm ADD TABLE more`)
	relay := startRelay(db)
	db.run("DELETE FROM shares WHERE usr = 'ana' AND role = 'banned'")
	const labels = `views: [user -> doc, "user:* -> doc"], banned: user -> doc`
	s := serve(t, receiverProject(t, relay.Address["api"], withBans[0], labels, withBans[2], withBans[3]))
	Equal(t, []int{s.status("ana", "GET /docs/plan"), s.status("ben", "GET /docs/plan")}, []int{200, 403})
	Equal(t, s.status("ben", "GET /docs/star"), http.StatusForbidden)
	db.run("UPDATE shares SET usr = 'ana' WHERE role = 'banned'")
	Equal(t, []int{s.status("ana", "GET /fresh/plan"), s.status("ben", "GET /docs/plan")}, []int{403, 200})

	// Whatever either reloads, Ana stays banned.
	var done atomic.Bool
	var asker sync.WaitGroup
	asker.Go(func() {
		for !done.Load() {
			if s.status("ana", "GET /docs/plan") == http.StatusOK {
				t.Error("Ana got past her ban")
				return
			}
		}
	})
	const more = `{table: more, edges: "user:{usr} views doc:more"}, `
	relay.reloadAfter("success", func() { relay.rewrite("sidecar.yaml", "tables: [", "tables: ["+more, withBans[0], withBans[1]) })
	s.awaitStatus("cho", "GET /docs/more", http.StatusOK)
	relay.reloadAfter("success", func() { relay.rewrite("sidecar.yaml", more, "", withBans[1], withBans[0]) })
	s.awaitStatus("cho", "GET /docs/more", http.StatusForbidden)
	s.reloadAfter("failure", func() { s.rewrite("sidecar.yaml", "name: app", "name: other") })
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "name: other", "name: app", "[user, doc]", "[user, doc, team]") })
	done.Store(true)
	asker.Wait()

	// A receiver that lacks a label says so, and gets those edges once a reload gives it the label.
	plain := serve(t, receiverProject(t, relay.Address["api"]))
	const misfits = `rppm_source_misfits{source="app",table="shares"}`
	Equal(t, [2]any{plain.status("ana", "GET /docs/plan"), plain.metric(misfits)}, [2]any{200, 1.0})
	Contains(t, plain.Log(), "user:ana banned doc:plan")
	plain.reloadAfter("success", func() { plain.rewrite("sidecar.yaml", withBans...) })
	Equal(t, [2]any{plain.status("ana", "GET /docs/plan"), plain.metric(misfits)}, [2]any{403, 0.0})

	// The same source can change over to reading the database itself.
	plain.reloadAfter("success", func() {
		relayed := "relay: 'http://" + relay.Address["api"] + "', token_file: relay.token"
		plain.rewrite("sidecar.yaml", relayed, "url: '"+db.url+"', tables: ["+more+"]")
	})
	Equal(t, []int{plain.status("ben", "GET /docs/plan"), plain.status("cho", "GET /docs/more")}, []int{403, 200})
}

func relayedCommands(t *testing.T, db *appDatabase) {
	db.run("INSERT INTO shares VALUES ('ben', 'banned', 'memo')")
	certificate, _ := newCertificate(t)
	keys := Dir(t, certificate)
	relay := startRelay(db, "api: {", fmt.Sprintf("api: {tls: {cert_file: %s/cert.pem, key_file: %[1]s/key.pem}, ", keys))
	project := func(pairs ...string) string {
		pairs = append(pairs, "http:", "https:", "relay.token", "relay.token, ca_file: "+keys+"/cert.pem")
		return receiverProject(t, relay.Address["api"], pairs...)
	}
	dir := project()
	fromElsewhere := succeed(t, keys, "sources", "check", "-c", filepath.Join(dir, "sidecar.yaml"))
	Contains(t, fromElsewhere, "table shares: 2 edges, 1 misfits", "user:ana views doc:plan", `label "banned"`)
	Contains(t, succeed(t, dir, "explain", "user:ana", "read", "doc:plan"), "source app, table shares")
	Contains(t, succeed(t, dir, "access"), "user:ana", "user:ben")
	_, differences := run(t, dir, "diff", filepath.Join(project(withBans...), "sidecar.yaml"))
	Contains(t, differences, "the sources were not read again")
	Contains(t, succeed(t, project(withBans...), "sources", "check", "--strict"), "3 edges, 0 misfits", "ok")

	for want, dir := range map[string]string{
		"some edges do not fit": dir,
		"certificate":           receiverProject(t, relay.Address["api"], "http:", "https:"),
		"the relay answered 4":  receiverProject(t, relay.Address["api"]),
	} {
		status, output := run(t, dir, "sources", "check", "--strict")
		Equal(t, status, 1)
		Contains(t, output, want)
		Lacks(t, output, relayToken)
	}

	relay.Stop(syscall.SIGKILL)
	succeed(t, dir, "validate", "--strict")
	status, output := run(t, dir, "access")
	Equal(t, status != 0, true)
	Contains(t, output, "connecting to the relay")
	OK(t, os.Remove(filepath.Join(dir, "relay.token")))
	const scenario = "{config: sidecar.yaml, given: user:cho views doc:a, steps: [allow: user:cho read doc:a]}"
	OK(t, harness.WriteFiles(dir, map[string]string{"t.yaml": scenario}))
	succeed(t, dir, "test", "t.yaml")
}
