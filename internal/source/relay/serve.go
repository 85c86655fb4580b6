package relay

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/source/freshness"
)

const switchingProtocols = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + Protocol + "\r\n\r\n"

var errUnwelcome = errors.New("its token is no longer valid")

// Serve takes over the connection of a request for an upgrade, and returns when the receiver has gone or ctx ends.
// It asks isWelcome now and then, since a reload can withdraw a token. After an error, the caller still has to answer.
func (h *Hub) Serve(ctx context.Context, w http.ResponseWriter, isWelcome func() bool) error {
	select {
	case h.seats <- struct{}{}:
		defer func() { <-h.seats }()
	default:
		return errFull
	}
	conn, buffers, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return err
	}

	ctx, drop := context.WithCancelCause(ctx)
	defer context.AfterFunc(h.lifetime, func() { drop(errClosed) })()
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // which ends any read or write
	s := &sender{
		hub: h, conn: conn, buffers: buffers, isWelcome: isWelcome,
		queue: queue{grown: make(chan struct{}, 1), drop: drop}, questions: make(chan time.Time, 1),
	}
	drop(s.run(ctx))
	s.helpers.Wait()
	h.leave(&s.queue)

	reason := context.Cause(ctx)
	if errors.Is(reason, errSlow) || errors.Is(reason, os.ErrDeadlineExceeded) {
		h.dropped.Add(1)
		h.log.Warn("dropped a slow receiver, which will have to take a fresh copy", "receiver", conn.RemoteAddr().String(), "reason", reason)
	}
	return nil
}

// A sender is the relay's end of one connection.
type sender struct {
	hub       *Hub
	conn      net.Conn
	buffers   *bufio.ReadWriter
	isWelcome func() bool
	queue     queue
	// questions has the time at which each came, once it is to be answered. It has room for the one that may be open,
	// so that a silent receiver is noticed even while a write to it is stuck.
	questions chan time.Time
	helpers   sync.WaitGroup
}

// run returns only with an error.
func (s *sender) run(ctx context.Context) error {
	connected := time.Now()
	if err := s.sendPromptly([]byte(switchingProtocols)); err != nil {
		return err
	}
	alive := time.NewTicker(aliveEvery)
	defer alive.Stop()
	edges, err := s.catchUp(ctx, connected, alive.C)
	if err != nil {
		_ = s.sendPromptly(appendFrame(nil, frameRefusal, []byte(errorText(err)))) // the connection ends either way
		return err
	}
	if err := s.sendCopy(edges); err != nil {
		return err
	}
	// A receiver reads nothing while it puts a large copy in force. From here on, the backlog and its silence bound that.
	if err := s.conn.SetWriteDeadline(time.Time{}); err != nil {
		return err
	}
	s.helpers.Go(func() { s.queue.drop(s.takeQuestions(ctx)) })
	return s.follow(ctx, connected, alive.C)
}

func (s *sender) sendPromptly(frames []byte) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(maxReceiverSilence)); err != nil {
		return err
	}
	_, err := s.conn.Write(frames)
	return err
}

// catchUp returns a snapshot with all that was committed when the receiver connected. That includes all that another relay gave it.
func (s *sender) catchUp(ctx context.Context, connected time.Time, alive <-chan time.Time) (snapshot, error) {
	var edges snapshot
	joined := make(chan error, 1)
	s.helpers.Go(func() {
		err := s.hub.Await(ctx, connected)
		if err == nil {
			edges, err = s.hub.join(&s.queue)
		}
		joined <- err
	})
	for {
		select {
		case err := <-joined:
			return edges, err
		case <-alive:
			if err := s.sendPromptly(appendFrame(nil, frameAlive, nil)); err != nil {
				return snapshot{}, err
			}
		}
	}
}

func (s *sender) sendCopy(edges snapshot) error {
	h := hello{AtIntervals: !s.hub.Live(), MaxStaleness: s.hub.Status().MaxStaleness}
	for _, holder := range s.hub.Holders() {
		h.Tables = append(h.Tables, strings.TrimPrefix(holder, holderPrefix(s.hub.name)))
	}
	p := packer{frames: jsonFrame(frameHello, h)}
	sendFull := func() (err error) {
		if len(p.frames) > 0 {
			err = s.sendPromptly(p.frames)
			p.frames = p.frames[:0]
		}
		return err
	}
	for holding := range edges.fitting {
		p.add(holding)
		if err := sendFull(); err != nil {
			return err
		}
	}
	for _, record := range edges.misfits {
		p.addRecord(record)
		if err := sendFull(); err != nil {
			return err
		}
	}
	return s.sendPromptly(p.end())
}

// takeQuestions returns only with an error.
func (s *sender) takeQuestions(ctx context.Context) error {
	for {
		if err := s.conn.SetReadDeadline(time.Now().Add(maxReceiverSilence)); err != nil {
			return err
		}
		question, err := s.buffers.ReadByte()
		if err != nil {
			return err
		}
		came := time.Now()
		switch question {
		case stillHere:
			continue
		case askWait:
			_ = s.hub.Await(ctx, came) // the answer says how far this got, and why
		case askAge:
		default:
			return fmt.Errorf("the receiver sent the unknown question %q", question)
		}
		select {
		case s.questions <- came:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// follow sends the changes and the answers, starting with that to the connection itself. It returns only with an error.
func (s *sender) follow(ctx context.Context, connected time.Time, alive <-chan time.Time) error {
	troubled := s.hub.Troubled()
	err := s.sendStatus(ctx, connected, s.figures())
	for err == nil {
		select {
		case <-s.queue.grown:
			err = s.sendChanges(ctx, nil)
		case came := <-s.questions:
			err = s.sendStatus(ctx, came, nil)
		case <-troubled:
			troubled = s.hub.Troubled()
			err = s.sendStatus(ctx, time.Time{}, nil)
		case <-alive:
			if !s.isWelcome() {
				return errUnwelcome
			}
			err = s.sendStatus(ctx, time.Time{}, s.figures())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

func (s *sender) figures() *figures {
	stats := s.hub.Stats()
	return &figures{Streaming: stats.Streaming, Tables: stats.Tables}
}

// sendStatus answers the question that came at a time, unless that is zero.
func (s *sender) sendStatus(ctx context.Context, came time.Time, f *figures) error {
	// The status is read before the queue, so every change that its proof covers is queued, and goes out ahead of it.
	next := statusOf(s.hub.Status(), came)
	next.Figures = f
	return s.sendChanges(ctx, jsonFrame(frameStatus, next))
}

func statusOf(known *freshness.Status, came time.Time) status {
	next := status{Outdated: errorText(known.Outdated)}
	if known.Refused {
		next.Refusal = errorText(known.Failure)
	} else {
		next.Failure = errorText(known.Failure)
	}
	if !came.IsZero() {
		next.Age = new(max(0, came.Sub(known.ProvedAt)))
	}
	return next
}

// sendChanges sends all that was queued before the call, and then the frame after, if there is one.
func (s *sender) sendChanges(ctx context.Context, after []byte) error {
	q, end := &s.queue, s.hub.queued.Load()
	// A queue that was dropped lacks changes, or has part of one. Its connection is closed only a moment later.
	if err := ctx.Err(); err != nil {
		return err
	}
	for q.unsent.start < end {
		if _, err := s.buffers.Write(q.unsent.frames); err != nil {
			return err
		}
		q.unsent = q.unsent.next
		q.sent.Store(q.unsent.start)
	}
	if _, err := s.buffers.Write(after); err != nil {
		return err
	}
	return s.buffers.Flush()
}
