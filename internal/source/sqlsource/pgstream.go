package sqlsource

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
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

// An event is a message of the stream, or else the server's word that it has sent all before a position.
type event struct {
	message pglogrepl.Message
	sent    pglogrepl.LSN
}

type stream struct {
	*live
	conn     net.Conn
	frontend *pgproto3.Frontend
	events   chan event
	// queued counts the commits in events.
	queued    atomic.Int64
	statusDue chan struct{}
}

// stream takes over a connection that has started to replicate, and runs until something fails.
func (l *live) stream(ctx context.Context, pg *postgres) error {
	// A pgconn cannot read and write at once, and a socket can.
	taken, err := pg.conn.Hijack()
	if err != nil {
		return err
	}
	s := &stream{live: l, conn: taken.Conn, frontend: taken.Frontend, events: make(chan event, queueLength), statusDue: make(chan struct{}, 1)}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var workers sync.WaitGroup
	for _, work := range []func(context.Context) error{s.receive, s.sendStatus, s.runRounds, s.apply} {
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
			if e, err = s.parse(message.Data); err != nil {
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

func (s *stream) parse(data []byte) (e event, err error) {
	switch {
	case bytes.HasPrefix(data, []byte{pglogrepl.PrimaryKeepaliveMessageByteID}):
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if keepalive.ReplyRequested {
			signal(s.statusDue)
		}
		return event{sent: keepalive.ServerWALEnd}, err
	case bytes.HasPrefix(data, []byte{pglogrepl.XLogDataByteID}):
		// The parsed message keeps the bytes, and the connection reuses its own.
		record, err := pglogrepl.ParseXLogData(bytes.Clone(data[1:]))
		if err != nil || len(record.WALData) == 0 {
			break
		}
		if e.message, err = pglogrepl.Parse(record.WALData); err == nil && e.message.Type() == pglogrepl.MessageTypeCommit {
			s.queued.Add(1)
		}
		return e, err
	}
	return e, errors.New("the stream holds a message of an unknown kind")
}

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// sendStatus lets the server drop the log that we have applied, and asks it for a sign of life.
// pglogrepl can send this only through a pgconn.
func (s *stream) sendStatus(ctx context.Context) error {
	epoch := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	ticker := time.NewTicker(statusEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-s.statusDue:
		case <-ctx.Done():
			return ctx.Err()
		}
		status, position := []byte{pglogrepl.StandbyStatusUpdateByteID}, s.applied.Load()
		for _, field := range []uint64{position, position, position, uint64(time.Since(epoch).Microseconds())} {
			status = binary.BigEndian.AppendUint64(status, field) // written, flushed, applied, and the time
		}
		const replyWanted = 1
		packet, err := (&pgproto3.CopyData{Data: append(status, replyWanted)}).Encode(nil)
		if err == nil {
			_, err = s.conn.Write(packet)
		}
		if err != nil {
			return err
		}
	}
}

// apply changes the ledger as rows come, and the graph only at a commit.
func (s *stream) apply(ctx context.Context) error {
	changes := &changes{live: s.live, targets: map[uint32][]target{}}
	for inTransaction, merged := false, 0; ; {
		var e event
		select {
		case e = <-s.events:
		case <-ctx.Done():
			return ctx.Err()
		}
		switch message := e.message.(type) {
		case nil:
			if !inTransaction && merged == 0 {
				s.advance(e.sent)
			}
		case *pglogrepl.BeginMessage:
			inTransaction = true
		case *pglogrepl.CommitMessage:
			inTransaction = false
			s.commits.Add(1)
			if merged++; s.queued.Add(-1) > 0 && merged < maxMerged {
				continue
			}
			if err := s.ledger.Flush(ctx, s.sink); err != nil {
				return err
			}
			merged = 0
			s.advance(message.TransactionEndLSN)
		default:
			if err := changes.apply(ctx, message); err != nil {
				return err
			}
		}
	}
}

func (s *stream) advance(to pglogrepl.LSN) {
	if uint64(to) > s.applied.Load() {
		s.applied.Store(uint64(to))
		signal(s.moved)
	}
}
