package sqlsource

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source/freshness"
)

// relayed returns an application's database, and a relay to it with its URL.
func relayed(t *testing.T, pg *harness.Postgres, schema string) (*app, *Relay, string) {
	a, relay := postgresApp(t, pg, schema), NewRelay(t, pg.Address)
	return a, relay, harness.URL(relay.Address, a.name)
}

// onceBefore calls do before the first message that contains a text. The result tells whether it has.
func onceBefore(relay *Relay, text string, do func(client net.Conn)) *atomic.Bool {
	var done atomic.Bool
	relay.BeforeEachSend(func(client net.Conn, sent []byte) {
		if bytes.Contains(sent, []byte(text)) && !done.Swap(true) {
			do(client)
		}
	})
	return &done
}

func cut(client net.Conn) { _ = client.Close() }

// atEachStep starts a live source again and again. Each time it calls trouble one message later, until the start is over.
func atEachStep(t *testing.T, relay *Relay, trouble func(client net.Conn), startAndCheck func()) {
	var over atomic.Bool
	for step := int64(1); !over.Load(); step++ {
		var count atomic.Int64
		relay.BeforeEachSend(func(client net.Conn, sent []byte) {
			const terminate = 'X' // which the source before may still be sending
			if sent[0] == terminate {
				return
			}
			number := count.Add(1)
			if number <= step && bytes.Contains(sent, []byte("START_REPLICATION")) {
				over.Store(true)
			}
			if number == step {
				trouble(client)
			}
		})
		t.Log("step", step)
		startAndCheck()
	}
}

func TestAConnectionThatIsLostAtAnyStepOfTheStartIsMadeAgain(t *testing.T) {
	a, relay, url := relayed(t, Must(sharedPostgres())(t), membersSchema+publish)
	atEachStep(t, relay, cut, func() {
		f := follow(t, url, liveMembers)
		defer f.Close()
		f.streams()
		f.holds(anaInA)
		Equal(t, slices.Contains(f.seen(), ""), false)
	})
	Eventually(t, "no slot is left", func() bool {
		return len(Must(lines(a, "SELECT slot_name FROM pg_replication_slots WHERE database = current_database()"))(t)) == 0
	})
}

// The migration rewrites the table, which then looks empty in an earlier snapshot. It also adds an enum, which the shape must cover.
func TestAMigrationAtAnyStepOfTheStartIsNoticed(t *testing.T) {
	a, relay, url := relayed(t, Must(sharedPostgres())(t), membersSchema+publish+"CREATE TYPE team AS ENUM ('a')")
	const migration = "ALTER TABLE members ALTER team TYPE team USING team::text::team"
	// This fails while the copy has the table locked. The migration then comes after the start.
	migrate := func(net.Conn) { _, _ = a.Exec("SET LOCAL lock_timeout = '20ms';" + migration) }
	atEachStep(t, relay, migrate, func() {
		f := follow(t, url, liveMembers)
		f.streams()
		f.holds(anaInA)
		if Must(lines(a, "SELECT pg_typeof(team)::text FROM members"))(t)[0] == "text" {
			a.run(migration)
			f.holds(anaInA)
		}
		a.run("ALTER TYPE team RENAME VALUE 'a' TO 'z'")
		f.holds("user:ana member team:z")
		f.Close()
		Equal(t, slices.Contains(f.seen(), ""), false)
		a.run("ALTER TYPE team RENAME VALUE 'z' TO 'a'", "ALTER TABLE members ALTER team TYPE text")
	})
}

// The URL lists two servers, and the first turns the replication connection away.
func TestASlotOnAnotherServerIsNotUsed(t *testing.T) {
	a, relay, _ := relayed(t, Must(sharedPostgres())(t), membersSchema+publish)
	other := Must(harness.StartLogicalPostgres())(t)
	defer other.Close()
	OK(t, harness.Exec(harness.URL(other.Address, "postgres"), "CREATE DATABASE "+a.name))
	OK(t, harness.Exec(harness.URL(other.Address, a.name), membersSchema+publish+"UPDATE members SET usr = 'eve'"))
	onceBefore(relay, "replication\x00database", cut)
	f := follow(t, harness.URL(relay.Address+","+other.Address, a.name), liveMembers)
	f.streams()
	Contains(t, f.logText(), "two different servers")
	Equal(t, f.seen(), []string{anaInA})
}

func TestASourceWhoseSenderIsTakenReadsAtIntervals(t *testing.T) {
	pg := Must(harness.StartLogicalPostgres("max_wal_senders = 1"))(t)
	defer pg.Close()
	a, relay, url := relayed(t, pg, membersSchema+publish)
	rivals := make(chan *postgres, 1)
	onceBefore(relay, "replication\x00database", func(net.Conn) {
		rival, _ := connectPostgres(t.Context(), a.url, true)
		rivals <- rival
	})
	f := follow(t, url, "every: 100ms, max_staleness: 1m, "+liveMembers)
	f.holds(anaInA)
	Contains(t, f.logText(), "no replication slot to spare")

	// Each of the two questions of such a round loses its connection once.
	for _, question := range []string{stateStatement + "\x00", "pg_stat_replication"} {
		before := strings.Count(f.logText(), "no replication slot to spare")
		onceBefore(relay, question, cut)
		Eventually(t, "it starts again", func() bool { return strings.Count(f.logText(), "no replication slot to spare") > before })
		f.holds(anaInA)
	}
	(<-rivals).close()
	f.streams()
}

const asyncBenInB = "BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO members VALUES ('ben', 'b'); COMMIT"

func TestARoundFlushesTheLogOnceARequestWaits(t *testing.T) {
	_, relay, url := relayed(t, Must(sharedPostgres())(t), membersSchema+publish)
	s, _ := idleSource(t, liveMembers)
	l := s.newLiveSession(Must(connectPostgres(t.Context(), url, false))(t))
	defer l.control.close()
	OK(t, l.prepare(t.Context()))
	unflushed := serverState{inserted: 100, flushed: 99}

	// The round began as a heartbeat. The request's demand must outlast it, or the request would wait for the next heartbeat.
	l.DemandRound()
	onceBefore(relay, flushStatement+"\x00", func(net.Conn) { l.advance(100) })
	OK(t, l.awaitStream(t.Context(), unflushed, false))
	Equal(t, l.flushes.Load(), 1)
	Equal(t, l.BeginRound(), true)
}

func TestARoundWhoseFlushFailsProvesNothing(t *testing.T) {
	a, relay, url := relayed(t, Must(sharedPostgres())(t), membersSchema+publish)
	f := follow(t, url, liveMembers)
	f.streams()
	wasCut := onceBefore(relay, flushStatement+"\x00", cut)
	// The server may flush a commit by itself before we have to.
	Eventually(t, "a round flushes the log", func() bool {
		a.run("DELETE FROM members WHERE usr = 'ben'", asyncBenInB)
		f.holds(anaInA, benInB)
		return wasCut.Load()
	})
	Eventually(t, "it takes a fresh copy", func() bool { return f.Stats().Readings == 2 })
}

func TestAChangeThatTheGraphRefusesIsNotLost(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish)
	for _, keys := range []string{liveMembers, membersTable} {
		a.run("UPDATE members SET usr = 'ana', team = 'a'")
		f := follow(t, a.url, keys)
		f.holds(anaInA)
		f.failOnce(errors.New("the graph is full"))
		a.run("UPDATE members SET usr = 'ben', team = 'b'")
		f.holds(benInB)
		Contains(t, f.logText(), "the graph is full")
	}
}

func TestASourceThatAReloadAddsIsTrustedOnlyOnceItHasCaughtUp(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema)
	f := unattached(t, a.url, "every: 1h, "+membersTable)
	OK(t, f.Prepared(t.Context()))
	Equal(t, len(f.Holders()), 1)
	a.run("UPDATE members SET usr = 'ben', team = 'b'")
	f.Attach(f, time.Now())

	Eventually(t, "the first reading is in force", func() bool { return f.Status().Covers(time.Time{}) })
	Equal(t, f.state(), anaInA)
	Is(t, f.Trusted(), freshness.ErrUnread)
	f.holds(benInB)
	OK(t, f.Trusted())
}

func TestASourceThatAReloadDoesNotUseLeavesTheGraphAlone(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish)
	missing := unattached(t, a.url, strings.Replace(liveMembers, "table: members", "table: missing", 1))
	Fails(t, missing.Prepared(t.Context()), "source app", "does not exist")

	f := unattached(t, a.url, liveMembers)
	OK(t, f.Prepared(t.Context()))
	f.Close()
	Equal(t, f.seen(), nil)
	Is(t, f.Trusted(), errClosed)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	Is(t, f.Prepared(ended), context.Canceled)
}

func TestASourceThatIsReadOnceIsTrustedOnlyIfTheGraphTookIt(t *testing.T) {
	a, relay, url := relayed(t, Must(sharedPostgres())(t), membersSchema+publish)
	for _, failure := range []error{nil, errors.New("the graph is full")} {
		feed, sink := Must(ReadOnce(t.Context(), plan(t, url, liveMembers), Quiet))(t), newSink(t)
		Is(t, feed.Trusted(), freshness.ErrUnread)
		sink.failOnce(failure)
		feed.Attach(sink, time.Time{})
		Equal(t, [2]error{feed.Trusted(), feed.Await(t.Context(), time.Now())}, [2]error{failure, failure})
		Equal(t, slices.Contains(sink.seen(), anaInA), failure == nil)
		Equal(t, feed.Live(), false)
	}
	a.run("DROP TABLE members")
	_, err := ReadOnce(t.Context(), plan(t, url, liveMembers), Quiet)
	Fails(t, err, "source app", "does not exist")
	relay.SetDown(true)
	_, err = ReadOnce(t.Context(), plan(t, url, liveMembers), Quiet)
	Fails(t, err, "source app", "connect")
}
