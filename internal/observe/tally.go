package observe

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// TallyStep is the finest interval that a Tally tells apart.
	TallyStep = 5 * time.Second
	// TallySpan is how far back it goes.
	TallySpan = time.Hour

	stepSeconds = int64(TallyStep / time.Second)
)

// A Tally counts every event by its outcome and its time.
type Tally struct {
	turning sync.Mutex // held while a bucket is emptied for a new step
	buckets [TallySpan / TallyStep]bucket
}

type bucket struct {
	step   atomic.Int64
	counts [len(outcomeNames)]atomic.Uint32
}

func (t *Tally) bucketOf(step int64) *bucket { return &t.buckets[uint64(step)%uint64(len(t.buckets))] }

func (t *Tally) count(at time.Time, outcome Outcome) {
	step := at.Unix() / stepSeconds
	b := t.bucketOf(step)
	if b.step.Load() != step {
		t.turning.Lock()
		if b.step.Load() != step {
			for i := range b.counts {
				b.counts[i].Store(0)
			}
			b.step.Store(step)
		}
		t.turning.Unlock()
	}
	b.counts[outcome].Add(1)
}

// A Bar holds the counts of one interval, by outcome.
type Bar struct {
	Start  time.Time         `json:"start"`
	Counts map[string]uint64 `json:"counts"`
}

// Bars returns count intervals, oldest first, of which the last holds now. width is a multiple of TallyStep.
func (t *Tally) Bars(now time.Time, width time.Duration, count int) []Bar {
	steps := int64(width / TallyStep)
	step := (now.Unix()/stepSeconds/steps - int64(count-1)) * steps
	bars := make([]Bar, count)
	for i := range bars {
		bars[i] = Bar{time.Unix(step*stepSeconds, 0).UTC(), map[string]uint64{}}
		for end := step + steps; step < end; step++ {
			b := t.bucketOf(step)
			for outcome := 0; outcome < len(b.counts) && b.step.Load() == step; outcome++ {
				if n := b.counts[outcome].Load(); n > 0 {
					bars[i].Counts[outcomeNames[outcome]] += uint64(n)
				}
			}
		}
	}
	return bars
}
