package console

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/observe"
)

const (
	// maxRows is several screens. A filter reaches the rest.
	maxRows = 200
	bars    = 60
)

var spans = map[string]time.Duration{"5m": 5 * time.Minute, "15m": 15 * time.Minute, "1h": observe.TallySpan}

func (s *Sidecar) decisions(q query) (any, error) {
	span, known := spans[cmp.Or(q.get("span"), "5m")]
	if !known {
		return nil, badRequest("span is 5m, 15m or 1h")
	}
	recent, monitor := s.Enforcer.Observer.Recent, s.Enforcer.State().Monitor
	outcome, words, kept := q.get("outcome"), strings.Fields(strings.ToLower(q.get("text"))), 0
	found := recent.Select(func(d *observe.Seen) bool {
		kept++
		return hasOutcome(d, outcome) && hasWords(d, words)
	})
	return map[string]any{
		"decisions": append([]observe.Seen{}, found[:min(len(found), maxRows)]...), "matching": len(found), "kept": kept,
		"bars": recent.Tally.Bars(time.Now(), span/bars, bars), "monitor": monitor,
	}, nil
}

func hasOutcome(d *observe.Seen, outcome string) bool {
	switch outcome {
	case "refused":
		return !d.Passes
	case "would-deny":
		return !d.Passes && d.Monitor
	}
	return outcome == "" || outcome == d.Outcome
}

// hasWords reports whether each word, in lower case, is somewhere in the decision.
func hasWords(d *observe.Seen, words []string) bool {
	if len(words) == 0 {
		return true
	}
	fields := []string{d.Subject, d.Action, d.Object, d.Method, d.Path, d.DecidedBy, d.Error, d.ID, d.AnswerTo, d.RequestID, d.FrontEnd}
	text := strings.ToLower(strings.Join(append(fields, d.Principals...), " "))
	for _, word := range words {
		if !strings.Contains(text, word) {
			return false
		}
	}
	return true
}

// A pairedDecision comes with the other one of its request, if its route has check_answer and that one is still kept.
type pairedDecision struct {
	*observe.Seen
	Other *observe.Seen `json:"other,omitempty"`
}

// recent returns the newest kept decision that is wanted, or nil.
func (s *Sidecar) recent(wanted func(*observe.Seen) bool) *observe.Seen {
	found := s.Enforcer.Observer.Recent.Select(func(d *observe.Seen) bool { return d.ID != "" && wanted(d) })
	if len(found) == 0 {
		return nil
	}
	return &found[0]
}

func (s *Sidecar) decision(q query) (any, error) {
	id := q.get("id")
	if found := s.recent(func(d *observe.Seen) bool { return d.ID == id }); found != nil {
		return pairedDecision{found, s.recent(func(d *observe.Seen) bool { return d.AnswerTo == found.ID || d.ID == found.AnswerTo })}, nil
	}
	return nil, statusError{http.StatusNotFound, "this sidecar does not have that decision in memory: it is older than those kept, or another sidecar made it"}
}
