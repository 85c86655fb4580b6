package observe

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
)

func everything(*Seen) bool { return true }

func ordinary(outcome pdp.Outcome) *Event {
	return &Event{
		Start: time.Now(), ID: "7e06a6983f5a0dd700759c91735bf0db", Method: "GET", Path: "/docs/plan", Subject: "user:ana", Object: "doc:plan",
		Action: "read", Outcome: Outcome(outcome), Principals: []string{"reader", "owner"}, DecidedBy: "rules[0]", Digest: "0123456789ab",
	}
}

func TestPermitsDoNotPushOutDenials(t *testing.T) {
	r := &Recent{}
	r.Record(ordinary(pdp.Deny), 0)
	for range 3 * RingSize {
		r.Record(ordinary(pdp.Permit), 0)
	}
	kept := r.Select(everything)
	Equal(t, len(kept), RingSize+1)
	Equal(t, kept[0].Serial, 3*RingSize+1)
	Equal(t, kept[RingSize].Outcome, "deny")
	Equal(t, kept[RingSize].Principals, []string{"reader", "owner"})
}

func TestRecentKeepsTheCheckThatRefusedAndCutsLongTexts(t *testing.T) {
	r, e, long := &Recent{}, ordinary(pdp.Deny), "folder:"+strings.Repeat("x", 1024)
	e.Path, e.Err = "/"+strings.Repeat("é", 100_000), errors.New("why")
	e.Checks = []Check{{"doc:plan", "edit", &pdp.Decision{Outcome: pdp.Permit}}, {long, "create", &pdp.Decision{Outcome: pdp.Deny}}, {"doc:b", "read", nil}}
	r.Record(e, time.Millisecond)
	seen := r.Select(everything)[0]
	Equal(t, []any{seen.Object, seen.Action, seen.Checks, seen.Error, seen.Micros}, []any{long, "create", 3, "why", int64(1000)})
	Equal(t, seen.Path, "/"+strings.Repeat("é", 199)+"\ufffd")
}

func TestRecordingNeitherAllocatesNorWaitsForAReader(t *testing.T) {
	r, e := &Recent{}, ordinary(pdp.Permit)
	for range RingSize {
		r.Record(e, 0)
	}
	r.passed.slots[5].mu.Lock()
	Equal(t, testing.AllocsPerRun(2*RingSize, func() { r.Record(e, 0) }), 0)
}

func TestReadersNeverSeeAMixOfTwoEvents(t *testing.T) {
	r := &Recent{}
	var writers sync.WaitGroup
	for writer := range 4 {
		writers.Go(func() {
			for i := range 2 * RingSize {
				name := fmt.Sprint(writer, strings.Repeat("-", i%40), i)
				r.Record(&Event{Start: time.Now(), Subject: name, Object: name}, 0)
			}
		})
	}
	for range 10 {
		Equal(t, r.Select(func(s *Seen) bool { return s.Subject != s.Object }), nil)
	}
	writers.Wait()
}

func TestTallyForgetsWhatIsAnHourOld(t *testing.T) {
	var tally Tally
	noon := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	for _, ago := range []time.Duration{TallySpan, TallySpan - 10*time.Second, 70 * time.Second, 20 * time.Second, time.Second, 0} {
		tally.count(noon.Add(-ago), NoRoute)
	}
	tally.count(noon, Public)
	Equal(t, tally.Bars(noon.Add(15*time.Second), time.Minute, 3), []Bar{
		{noon.Add(-2 * time.Minute), map[string]uint64{"no-route": 1}},
		{noon.Add(-time.Minute), map[string]uint64{"no-route": 2}},
		{noon, map[string]uint64{"no-route": 1, "public": 1}},
	})
}
