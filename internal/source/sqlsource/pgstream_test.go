package sqlsource

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// streamed is a message of the stream, with the positions and the time left at zero.
func streamed(parts ...string) *pgproto3.CopyData {
	return &pgproto3.CopyData{Data: []byte("w" + strings.Repeat("\x00", 24) + strings.Join(parts, ""))}
}

func keepalive(replyWanted byte) *pgproto3.CopyData {
	return &pgproto3.CopyData{Data: slices.Concat([]byte("k"), make([]byte, 16), []byte{replyWanted})}
}

// A real server sends few of these, so the relay slips each into a real server's stream.
func TestWhateverTheStreamCannotAccountForEndsInAFreshCopy(t *testing.T) {
	pg := Must(sharedPostgres())(t)
	a := postgresApp(t, pg, membersSchema+publish)
	oid := Must(strconv.Atoi(Must(lines(a, "SELECT 'members'::regclass::oid"))(t)[0]))(t)
	members := string(binary.BigEndian.AppendUint32(nil, uint32(oid)))
	// A row is the number of its columns, and then each one's kind, length and value.
	const (
		oneColumn, twoColumns = "\x00\x01", "\x00\x02"
		text, raw, unchanged  = "t\x00\x00\x00\x01x", "b\x00\x00\x00\x01x", "u"
		outOfStep, reshaped   = "does not fit the rows that were read", "truncated, replaced or altered"
	)
	for name, c := range map[string]struct {
		message pgproto3.BackendMessage
		reason  string
	}{
		"an error":                     {&pgproto3.ErrorResponse{Severity: "FATAL", Message: "going down"}, "going down"},
		"the end":                      {&pgproto3.CopyDone{}, "the server ended the stream"},
		"data of an unknown kind":      {&pgproto3.CopyData{Data: []byte("?")}, "unknown kind"},
		"a short keepalive":            {&pgproto3.CopyData{Data: []byte("k")}, "must be 17 bytes"},
		"an empty message":             {streamed(), "unknown kind"},
		"a message of an unknown kind": {streamed("?"), "not supported"},
		"a row of an unknown table":    {streamed("I", "\x00\x00\x00\x01", "N", twoColumns, text, text), outOfStep},
		"a short row":                  {streamed("I", members, "N", oneColumn, text), outOfStep},
		"a binary value":               {streamed("D", members, "K", twoColumns, text, raw), outOfStep},
		"a new row that lacks a value": {streamed("I", members, "N", twoColumns, text, unchanged), outOfStep},
		"a row that was never there":   {streamed("D", members, "K", twoColumns, text, text), outOfStep},
		"a table with no columns":      {streamed("R", members, "public\x00members\x00d\x00\x00"), reshaped},
		"a truncation":                 {streamed("T", "\x00\x00\x00\x01\x00", members), reshaped},
	} {
		t.Run(name, func(t *testing.T) {
			// Each case has its own relay, since the last one's source may still be starting its second stream.
			relay, replication := NewRelay(t, pg.Address), make(chan net.Conn, 1)
			onceBefore(relay, "START_REPLICATION", func(client net.Conn) { replication <- client })
			f := follow(t, harness.URL(relay.Address, a.name), liveMembers)
			f.streams()
			conn := <-replication
			send := func(message pgproto3.BackendMessage) { Must(conn.Write(Must(message.Encode(nil))(t)))(t) }

			// Neither of these ends the stream. The update then has the server describe the table.
			send(&pgproto3.NoticeResponse{Message: "all is well"})
			send(keepalive(1))
			a.run("UPDATE members SET team = team")
			f.holds(anaInA)
			Equal(t, f.Stats().Readings, 1)

			send(c.message)
			Eventually(t, "it takes a fresh copy", func() bool { return f.Stats().Readings == 2 })
			Contains(t, f.logText(), c.reason)
			Equal(t, slices.Compact(f.seen()), []string{anaInA})
		})
	}
}

func TestTheTruncationOfAnotherTableCostsNoCopy(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+"CREATE TABLE other (n int); CREATE PUBLICATION rppm FOR ALL TABLES")
	f := follow(t, a.url, liveMembers)
	f.streams()
	a.run("TRUNCATE other", "INSERT INTO members VALUES ('ben', 'b')")
	f.holds(anaInA, benInB)
	Equal(t, f.Stats().Readings, 1)
}

func TestEmptyTextInTheStreamIsNotNull(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish+"ALTER TABLE members ADD removed_by text")
	f := follow(t, a.url, strings.Replace(liveMembers, "edges:", "where: {removed_by: null}, edges:", 1))
	f.streams()
	f.holds(anaInA)
	a.run("UPDATE members SET removed_by = ''")
	f.holds()
	Equal(t, f.Stats().Readings, 1)
}

func TestAStreamWithAFullQueueOrADeadConnectionStillEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, servers := net.Pipe()
		s := &stream{
			liveSession: &liveSession{}, conn: ours, frontend: pgproto3.NewFrontend(ours, ours),
			events: make(chan event), statusDue: make(chan struct{}, 1),
		}
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- s.receive(ctx) }()
		Must(servers.Write(Must(keepalive(0).Encode(nil))(t)))(t)
		cancel()
		Is(t, <-ended, context.Canceled)

		OK(t, servers.Close())
		Is(t, s.sendStatus(t.Context()), io.ErrClosedPipe)
		Is(t, s.receive(t.Context()), io.ErrClosedPipe)
	})
}
