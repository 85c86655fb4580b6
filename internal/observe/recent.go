package observe

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/pdp"
)

const (
	// RingSize is how many events of each kind are kept. With ids of ordinary length, both rings take about 1 MB.
	RingSize = 2048
	// maxNoteBytes cuts the texts that are only read by people. Entities are kept whole, so that they can be explained.
	maxNoteBytes = 400
	// maxKeptPrincipals is more than a row can show.
	maxKeptPrincipals = 8
)

// Recent keeps the latest events in memory. Those that pass and those that do not
// have a ring each, so that a flood of permits cannot push out the denials.
type Recent struct {
	Tally Tally

	serial          atomic.Uint64
	passed, refused ring
}

type ring struct {
	next  atomic.Uint64
	slots [RingSize]slot
}

// A slot copies an event's texts into a buffer that it reuses, so it neither allocates nor keeps a request alive.
type slot struct {
	mu     sync.Mutex // guards the rest; a writer never waits for it
	serial uint64     // zero until it is used
	start  int64
	took   time.Duration
	checks int
	texts  []byte

	frontEnd                  FrontEnd
	outcome                   Outcome
	cacheHit, monitor, dryRun bool
}

// A Seen is an event as it was kept. Its names are those of the decision log.
type Seen struct {
	Serial    uint64    `json:"serial"`
	Time      time.Time `json:"time"`
	ID        string    `json:"decision_id"`
	AnswerTo  string    `json:"answer_to,omitempty"`
	RequestID string    `json:"request_id,omitempty"`
	FrontEnd  string    `json:"front_end"`
	Method    string    `json:"method,omitempty"`
	Path      string    `json:"path,omitempty"`
	Subject   string    `json:"subject,omitempty"`
	// Of several checks, Object and Action are those of the one that refused, or else of the first.
	Object     string   `json:"object,omitempty"`
	Action     string   `json:"action,omitempty"`
	Checks     int      `json:"checks,omitempty"`
	Outcome    string   `json:"outcome"`
	Principals []string `json:"principals,omitempty"`
	DecidedBy  string   `json:"decided_by,omitempty"`
	Digest     string   `json:"policy_digest,omitempty"`
	Error      string   `json:"error,omitempty"`
	Micros     int64    `json:"duration_us"`
	CacheHit   bool     `json:"cache_hit,omitempty"`
	Monitor    bool     `json:"monitor,omitempty"`
	DryRun     bool     `json:"dry_run,omitempty"`
	Passes     bool     `json:"passes"`
}

// Record keeps an event that has ended.
func (r *Recent) Record(e *Event, took time.Duration) {
	r.Tally.count(e.Start, e.Outcome)
	into := &r.refused
	if e.Outcome.Passes() {
		into = &r.passed
	}
	// A reader holds one slot at a time, so the next is free. The bound is for a crowd of them.
	for range 8 {
		if s := &into.slots[into.next.Add(1)%RingSize]; s.mu.TryLock() {
			s.keep(r.serial.Add(1), e, took)
			s.mu.Unlock()
			return
		}
	}
}

func (s *slot) keep(serial uint64, e *Event, took time.Duration) {
	s.serial, s.start, s.took, s.checks = serial, e.Start.UnixNano(), took, len(e.Checks)
	s.frontEnd, s.outcome, s.cacheHit, s.monitor, s.dryRun = e.FrontEnd, e.Outcome, e.CacheHit, e.Monitor, e.DryRun
	object, action, principals, failure := e.Object, e.Action, e.Principals, ""
	for _, c := range e.Checks {
		if c.Decision != nil && c.Decision.Outcome != pdp.Permit {
			object, action, principals = c.Object, c.Action, c.Decision.Principals
		}
	}
	if e.Err != nil {
		failure = e.Err.Error()
	}
	texts := pack(pack(s.texts[:0], e.Subject, maxFieldBytes), object, maxFieldBytes)
	for _, text := range [...]string{action, e.ID, e.RequestID, e.Method, e.Path, e.DecidedBy, e.Digest, failure, e.AnswerTo} {
		texts = pack(texts, text, maxNoteBytes)
	}
	for _, principal := range principals[:min(len(principals), maxKeptPrincipals)] {
		texts = pack(texts, principal, maxNoteBytes)
	}
	s.texts = texts
}

func pack(texts []byte, text string, limit int) []byte {
	text = text[:min(len(text), limit)]
	return append(binary.LittleEndian.AppendUint16(texts, uint16(len(text))), text...)
}

func (s *slot) read() (seen Seen, used bool) {
	s.mu.Lock()
	seen = Seen{
		Serial: s.serial, Time: time.Unix(0, s.start).UTC(), Micros: s.took.Microseconds(), Checks: s.checks, FrontEnd: frontEndNames[s.frontEnd],
		Outcome: s.outcome.String(), Passes: s.outcome.Passes(), CacheHit: s.cacheHit, Monitor: s.monitor, DryRun: s.dryRun,
	}
	rest := string(s.texts)
	s.mu.Unlock()
	if seen.Serial == 0 {
		return Seen{}, false
	}
	next := func() (text string) {
		end := 2 + int(rest[0]) + int(rest[1])<<8
		text, rest = rest[2:end], rest[end:]
		return strings.ToValidUTF8(text, "\ufffd")
	}
	for _, text := range [...]*string{
		&seen.Subject, &seen.Object, &seen.Action, &seen.ID, &seen.RequestID, &seen.Method, &seen.Path,
		&seen.DecidedBy, &seen.Digest, &seen.Error, &seen.AnswerTo,
	} {
		*text = next()
	}
	for rest != "" {
		seen.Principals = append(seen.Principals, next())
	}
	return seen, true
}

// Select returns the kept events that wanted accepts, newest first.
func (r *Recent) Select(wanted func(*Seen) bool) (found []Seen) {
	var seen Seen
	for _, from := range []*ring{&r.passed, &r.refused} {
		for i := range from.slots {
			var used bool
			seen, used = from.slots[i].read()
			if used && wanted(&seen) {
				found = append(found, seen)
			}
		}
	}
	slices.SortFunc(found, func(a, b Seen) int { return cmp.Compare(b.Serial, a.Serial) })
	return found
}
