package relay

import (
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/source/freshness"
)

// maxAskEvery is the time between the questions that no request has asked for. They cost the database nothing.
const maxAskEvery = 500 * time.Millisecond

// A session is one connection to a relay. Each of its questions is a round of the receiver's tracker.
type session struct {
	*Receiver
	link *link
	// open has the time at which the open question was asked, if there is one.
	open chan time.Time
	// answered gets a value when the next question may be asked.
	answered chan struct{}
}

// runSession connects, takes a copy, and keeps it current. It returns only with an error.
func (r *Receiver) runSession(ctx context.Context) error {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)

	s := &session{Receiver: r, open: make(chan time.Time, 1), answered: make(chan struct{}, 1)}
	r.BeginRound()
	s.open <- time.Now()
	var err error
	s.link, err = dial(ctx, r.plan)
	if err != nil {
		return err
	}
	asking.Go(func() { end(s.ask(ctx)) })
	end(s.take(ctx))
	return context.Cause(ctx)
}

// take puts all that the relay sends in force. It returns only with an error.
func (s *session) take(ctx context.Context) error {
	j, err := s.takeCopy(ctx)
	for err == nil {
		err = s.takeNext(ctx, j)
	}
	return err
}

// ask puts a question at once when a request waits, and otherwise on a timer. It returns only with an error.
func (s *session) ask(ctx context.Context) error {
	timer := time.NewTimer(maxAskEvery)
	defer timer.Stop()
	var demand <-chan struct{} // nil while a question is open
	for {
		requestWaits := false
		select {
		case <-s.answered:
			demand = s.Demand()
			timer.Reset(min(maxAskEvery, s.maxStaleness()/8))
			continue
		case <-demand:
			requestWaits = true
		case <-timer.C:
		case <-ctx.Done():
			return ctx.Err()
		}

		message := byte(stillHere)
		if demand != nil {
			demand = nil
			message = s.beginQuestion(requestWaits)
		}
		timer.Reset(aliveEvery)
		if _, err := s.link.Write([]byte{message}); err != nil {
			return err
		}
	}
}

func (s *session) beginQuestion(requestWaits bool) byte {
	demanded := s.BeginRound()
	s.open <- time.Now()
	// The relay proves its copy often enough for its own max_staleness, which may not be for a shorter one here.
	goingStale := s.plan.MaxStaleness > 0 && s.Lag() > s.plan.MaxStaleness/2
	if requestWaits || demanded || goingStale {
		return askWait
	}
	return askAge
}

// takeCopy puts the relay's copy in force. The first one waits here for Attach.
func (s *session) takeCopy(ctx context.Context) (*judge, error) {
	started := time.Now()
	edges, j, err := readCopy(&s.link.frames, s.plan, logMisfits(s.log))
	if err != nil {
		return nil, err
	}
	if previous := s.judge.Swap(j); previous != nil {
		s.warnOfLostTables(previous.Tables, j.Tables)
	}
	s.notePrepared(nil)
	select {
	case <-s.attached:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := s.sink.Replace(ctx, edges); err != nil {
		return nil, err
	}
	s.readings.Add(1)
	s.log.Info("took a copy from the relay", "relay", s.plan.Address.String(), "took", time.Since(started).Round(time.Millisecond).String())
	return j, nil
}

// warnOfLostTables is for two relays that differ, as much as for one that was changed on purpose.
func (s *session) warnOfLostTables(before, now []string) {
	for _, table := range before {
		if !slices.Contains(now, table) {
			s.log.Warn("the relay's copy lacks a table that the last one had; any ban in it is no longer in force", "holder", table)
		}
	}
}

// takeNext puts one change or one status in force.
func (s *session) takeNext(ctx context.Context, j *judge) error {
	kind, body, err := s.link.frames.next()
	if err != nil {
		return err
	}
	if kind == frameStatus {
		return s.takeStatus(body)
	}
	change, err := readBatch(&s.link.frames, kind, body, j, maxBacklogBytes)
	if err != nil {
		return err
	}
	if err := s.sink.Change(ctx, change.All()); err != nil {
		return err
	}
	s.commits.Add(1)
	return nil
}

func (s *session) takeStatus(body []byte) error {
	var relayed status
	if json.Unmarshal(body, &relayed) != nil {
		return malformed("a status is not readable")
	}
	if relayed.Figures != nil {
		s.figures.Store(relayed.Figures)
	}
	next := freshness.Status{Failure: relayError(relayed.Failure), Outdated: relayError(relayed.Outdated), MaxStaleness: s.maxStaleness()}
	if relayed.Refusal != "" {
		next.Failure, next.Refused = relayError(relayed.Refusal), true
	}
	if relayed.Age == nil {
		s.Mirror(next)
		return nil
	}

	age := *relayed.Age
	if age < 0 || len(s.open) == 0 {
		return malformed("an answer has no question, or a negative age")
	}
	// The question reached the relay after it was asked, so this errs on the early side. The hundredth is for a clock that runs slow.
	asked := <-s.open
	next.ProvedAt = asked.Add(-age).Add(-age / 100)
	s.connected.Store(true)
	s.Mirror(next)
	s.AbandonRound() // Mirror has the proof
	signal(s.answered)
	return nil
}

// logMisfits logs one a minute for each table, so that one's noise cannot hide another's ban.
func logMisfits(log *slog.Logger) func(table string, misfit error) {
	logged := map[string]time.Time{}
	return func(table string, misfit error) {
		if time.Since(logged[table]) > time.Minute {
			logged[table] = time.Now()
			log.Warn("a relayed edge does not fit this model; if it is a ban, the ban is not in force", "holder", table, "error", misfit)
		}
	}
}
