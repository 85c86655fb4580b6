package sqlsource

import (
	"context"
	"time"
)

// restFactor keeps the readings that requests ask for to a fifth of the time.
const restFactor = 4

// poll runs a round on each interval, and in between when a request waits. It returns only with an error.
//
// refresh must bring the copy up to date with all that was committed before the call.
// Its argument due says that the interval has passed.
func (s *Source) poll(ctx context.Context, refresh func(ctx context.Context, due bool) error) error {
	nextDue := time.Now().Add(s.Plan.Every)
	warned := false
	for first := true; ; first = false {
		started := time.Now()
		due := !started.Before(nextDue)
		if due {
			nextDue = started.Add(s.Plan.Every)
		}

		s.BeginRound()
		if err := refresh(ctx, due); err != nil {
			return err
		}
		s.ConfirmRound()

		took := time.Since(started)
		if first {
			// Most of that time went on filling the graph, and a reload may be waiting for a second reading.
			took = 0
		}
		if 3*took > s.Plan.MaxStaleness && !warned {
			warned = true
			s.log.Warn("a reading takes over a third of max_staleness, so the source may go stale; raise every and max_staleness",
				"took", took.String())
		}
		// However short the interval, the database rests for as long as it worked.
		untilDue := max(time.Until(nextDue), took)
		if err := s.rest(ctx, untilDue, restFactor*took); err != nil {
			return err
		}
	}
}

// rest returns once untilDue has passed. If a request is waiting, it is enough that untilRested has passed.
func (s *Source) rest(ctx context.Context, untilDue, untilRested time.Duration) error {
	restedAt := time.Now().Add(untilRested)
	due := time.After(untilDue)
	var rested <-chan time.Time // nil until a request waits
	for {
		select {
		case <-s.Demand():
			// A timer cannot wait for much less than a millisecond, and so short a rest spares nothing.
			if time.Until(restedAt) < time.Millisecond {
				return nil
			}
			rested = time.After(time.Until(restedAt))
		case <-rested:
			return nil
		case <-due:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
