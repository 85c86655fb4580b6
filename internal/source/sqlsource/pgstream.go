package sqlsource

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// streamTimeout is how long either end waits for a sign of life. The server gives one at half of it, however busy.
	streamTimeout = 20 * time.Second
	statusEvery   = time.Second
	queueLength   = 1024
	// maxMerged bounds how long a commit waits for those behind it, when the graph takes several in one step.
	maxMerged = 256
)

// An event is a message of the stream, an early message, or else a keepalive.
type event struct {
	message pglogrepl.Message
	early   *earlyMessage
	// sent is a keepalive's word that the server has sent every commit before this position.
	sent pglogrepl.LSN
}

// A stream is the part of a live session that follows the copy. It runs five goroutines, and the first to fail ends them all:
// receive queues what the server sends, apply puts that in the graph, runRounds waits for apply, sendStatus tells the server,
// and watchReserve sees whether others need the slot.
type stream struct {
	*liveSession
	conn          net.Conn
	frontend      *pgproto3.Frontend
	events        chan event
	queuedCommits atomic.Int64  // how many of the events are commits
	inBlock       bool          // whether receive is in a block of early messages
	statusDue     chan struct{} // gets a value when the server asks for our status
}

// stream takes over a connection that has started to replicate. It returns only with an error.
func (l *liveSession) stream(ctx context.Context, replication *postgres) error {
	// A pgconn cannot read and write at once, and a socket can.
	taken, err := replication.conn.Hijack()
	if err != nil {
		return err
	}
	s := &stream{
		liveSession: l, conn: taken.Conn, frontend: taken.Frontend,
		events: make(chan event, queueLength), statusDue: make(chan struct{}, 1),
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var workers sync.WaitGroup
	for _, work := range []func(context.Context) error{s.receive, s.sendStatus, s.runRounds, s.apply, s.watchReserve} {
		workers.Go(func() { cancel(work(ctx)) })
	}
	<-ctx.Done()
	_ = s.conn.Close() // which ends a read or a write
	workers.Wait()
	return context.Cause(ctx)
}

func (s *stream) receive(ctx context.Context) error {
	for {
		if err := s.conn.SetReadDeadline(time.Now().Add(streamTimeout)); err != nil {
			return err
		}
		message, err := s.frontend.Receive()
		if err != nil {
			return err
		}
		var e event
		switch message := message.(type) {
		case *pgproto3.ErrorResponse:
			return pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errors.New("the server ended the stream")
		case *pgproto3.CopyData:
			e, err = s.parse(message.Data)
			if err != nil {
				return err
			}
		default:
			continue // a notice
		}
		select {
		case s.events <- e:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

var errUnknownMessage = errors.New("the stream holds a message of an unknown kind")

func (s *stream) parse(data []byte) (event, error) {
	switch {
	case bytes.HasPrefix(data, []byte{pglogrepl.PrimaryKeepaliveMessageByteID}):
		return s.parseKeepalive(data[1:])
	case bytes.HasPrefix(data, []byte{pglogrepl.XLogDataByteID}):
		return s.parseMessage(data[1:])
	}
	return event{}, errUnknownMessage
}

func (s *stream) parseKeepalive(data []byte) (event, error) {
	keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data)
	if err != nil {
		return event{}, err
	}
	if keepalive.ReplyRequested {
		signal(s.statusDue)
	}
	return event{sent: keepalive.ServerWALEnd}, nil
}

func (s *stream) parseMessage(data []byte) (event, error) {
	// The parsed message keeps the bytes, and the connection reuses its own.
	record, err := pglogrepl.ParseXLogData(bytes.Clone(data))
	if err != nil || len(record.WALData) == 0 {
		return event{}, errUnknownMessage
	}
	var e event
	switch kind := pglogrepl.MessageType(record.WALData[0]); {
	case slices.Contains(blockMessages, kind):
		s.inBlock = kind == pglogrepl.MessageTypeStreamStart
		e.message, err = pglogrepl.ParseV2(record.WALData, false)
	case s.inBlock && kind != pglogrepl.MessageTypeOrigin: // which names no transaction, and which we ignore
		e.early, err = parseEarly(record.WALData)
	default:
		e.message, err = pglogrepl.Parse(record.WALData)
	}
	switch e.message.(type) {
	case *pglogrepl.CommitMessage, *pglogrepl.StreamCommitMessageV2:
		s.queuedCommits.Add(1)
	}
	return e, err
}

// blockMessages start or stop a block of early messages, or end a transaction that was sent in such blocks.
var blockMessages = []pglogrepl.MessageType{
	pglogrepl.MessageTypeStreamStart, pglogrepl.MessageTypeStreamStop, pglogrepl.MessageTypeStreamCommit, pglogrepl.MessageTypeStreamAbort,
}

// signal puts a value in a channel that has room for one, unless one is there already.
func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// sendStatus lets the server drop the log that we have applied, and asks it for a sign of life.
func (s *stream) sendStatus(ctx context.Context) error {
	ticker := time.NewTicker(statusEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.statusDue:
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := s.writeStatus(); err != nil {
			return err
		}
	}
}

// writeStatus spells the message itself, since pglogrepl can send it only through a pgconn.
func (s *stream) writeStatus() error {
	const replyWanted = 1
	epoch := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	position := uint64(s.appliedUpTo())
	status := []byte{pglogrepl.StandbyStatusUpdateByteID}
	for _, field := range []uint64{position, position, position, uint64(time.Since(epoch).Microseconds())} {
		status = binary.BigEndian.AppendUint64(status, field) // written, flushed, applied, and the time
	}
	packet, err := (&pgproto3.CopyData{Data: append(status, replyWanted)}).Encode(nil)
	if err != nil {
		return err
	}
	_, err = s.conn.Write(packet)
	return err
}

// apply changes the ledger as rows come, and the graph only at a commit. So the graph never shows part of a transaction.
// The applied position moves only when the graph has all that the ledger has.
func (s *stream) apply(ctx context.Context) error {
	changes := &changes{liveSession: s.liveSession, targets: map[uint32][]target{}}
	a := &applier{stream: s, changes: changes, held: &held{changes: changes, open: map[uint32]*heldTransaction{}}}
	for {
		select {
		case e := <-s.events:
			if err := a.take(ctx, e); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// An applier is the state of apply.
type applier struct {
	*stream
	changes       *changes
	held          *held
	inTransaction bool
	unflushed     int // commits that the ledger has, and the graph has not
}

func (a *applier) take(ctx context.Context, e event) error {
	if e.early != nil {
		return a.held.add(ctx, e.early)
	}
	switch message := e.message.(type) {
	case nil:
		// A keepalive takes us past the parts of the log that are about other tables, or have not committed.
		if !a.inTransaction && a.unflushed == 0 {
			a.advance(e.sent)
		}
	case *pglogrepl.BeginMessage:
		a.inTransaction = true
		a.changes.begin(message.Xid)
	case *pglogrepl.CommitMessage:
		return a.commit(ctx, message.TransactionEndLSN)
	case *pglogrepl.StreamStartMessageV2:
		return a.held.startBlock(message)
	case *pglogrepl.StreamAbortMessageV2:
		a.held.abort(message)
	case *pglogrepl.StreamCommitMessageV2:
		if err := a.held.commit(ctx, message.Xid); err != nil {
			return err
		}
		return a.commit(ctx, message.TransactionEndLSN)
	default:
		return a.changes.apply(ctx, message)
	}
	return nil
}

func (a *applier) commit(ctx context.Context, end pglogrepl.LSN) error {
	a.inTransaction = false
	a.unflushed++
	a.commits.Add(1)
	stillQueued := a.queuedCommits.Add(-1)
	if stillQueued > 0 && a.unflushed < maxMerged {
		return nil // the graph takes this commit together with the next
	}
	if err := a.ledger.Flush(ctx, a.sink); err != nil {
		return err
	}
	a.unflushed = 0
	a.advance(end)
	return nil
}
