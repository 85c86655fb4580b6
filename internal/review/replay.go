package review

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
)

// A Difference is a logged request that two worlds answer differently.
type Difference struct {
	Row
	Time time.Time `json:"time"`
	ID   string    `json:"decision_id"`
	// Old and New are outcomes, or "depends".
	Old string `json:"old"`
	New string `json:"new"`
	// DecidedBy is what decided in the new world.
	DecidedBy string `json:"decided_by,omitempty"`
}

// Replayed sums up a replay.
type Replayed struct {
	Summary
	Requests int
}

// Replay decides the requests of some logs again, in order. Each world gathers the history of its own answers.
func Replay(ctx context.Context, old, next *World, logs *Logs, progress func(done, total int) error, differs func(Difference) error) (sum Replayed, err error) {
	replayers := [...]*logReplayer{newLogReplayer(old), newLogReplayer(next)}
	c := newComparison(old, next)
	unasked, drifted, partial := 0, 0, 0
	for {
		line, err := logs.next()
		if err = cmp.Or(err, ctx.Err(), progress(sum.Requests, 0)); err != nil {
			return sum, err
		} else if line == nil {
			break
		} else if !line.Asked() || line.RefusedByRoute() {
			unasked++
			continue
		}
		request := line.replay()
		var answers [2]Answer
		var grants [2]*Grant
		for i, r := range replayers {
			if answers[i], err = r.replayLine(ctx, line, request); err != nil {
				return sum, fmt.Errorf("replaying decision %q: %w", line.ID, err)
			} else if answers[i].Outcome == eval.Permit {
				grants[i] = &Grant{Object: line.Object, Doubt: answers[i].Doubt}
			}
		}
		sum.Requests++
		if request.Partial {
			partial++
		}
		permitted := answers[0].Outcome == eval.Permit
		if answers[0].Doubt == nil && permitted != request.Passed && line.Error == "" {
			drifted++
		}
		d := Difference{Row{Subject: line.Subject, Action: line.Action, Object: line.Object}, line.Time, line.ID, spell(answers[0]), spell(answers[1]), answers[1].DecidedBy}
		d.Change, d.DependsOn = c.compareChecks(request.Checks, grants)
		if d.Change != "" {
			sum.count(d.Change, d.DependsOn)
			if err := differs(d); err != nil {
				return sum, err
			}
		}
	}
	if drifted > 0 {
		sum.notef("the old configuration answers %d requests otherwise than the log says: the relationships, the earlier history or the policy were different then", drifted)
	}
	if partial > 0 {
		sum.notef("%d requests had more checks than the log lists; "+
			"the others are not replayed, and later requests miss their history", partial)
	}
	if unasked > 0 {
		sum.notef("%d logged requests were not replayed: they were public, or were refused for their credential or by their route", unasked)
	}
	if slices.ContainsFunc(slices.Concat(old.View.Setup.Reads, next.View.Setup.Reads), func(label string) bool { return strings.HasPrefix(label, schema.Succeeded+"(") }) {
		sum.notef("the log lacks the backend's answers, so each permit is taken to have succeeded")
	}
	for _, l := range logs.logs {
		if l.Others > 0 {
			sum.notef("%s has %d lines that are not decisions", l.name, l.Others)
		}
		if l.Cut {
			sum.notef("the last line of %s is cut short, and was left out", l.name)
		}
	}
	c.note(&sum.Summary, "requests")
	return sum, nil
}

// A logReplayer replays a log's lines in one world.
type logReplayer struct {
	Replayer
	// stopped has the answers to the requests that reached the backend then, and would not in this world, by decision id.
	stopped map[string]Answer
}

func newLogReplayer(w *World) *logReplayer {
	return &logReplayer{NewReplayer(w.View, w.unknowns()), map[string]Answer{}}
}

// replayLine gives the check of an answer that would never have come the refusal of its request, and records nothing for it.
func (r *logReplayer) replayLine(ctx context.Context, line *Logged, request PastRequest) (Answer, error) {
	if refusal, wasStopped := r.stopped[line.AnswerTo]; wasStopped {
		delete(r.stopped, line.AnswerTo)
		return refusal, nil
	}
	answer, err := r.Replay(ctx, request)
	if answer.Outcome != eval.Permit && (request.Passed || line.Monitor) {
		r.stopped[line.ID] = answer
	}
	return answer, err
}

func (l *Logged) replay() PastRequest {
	// A request that failed recorded nothing, whatever it would have got.
	r := PastRequest{At: l.Time, Subject: l.Subject, HadToken: l.FrontEnd != "api", Passed: l.Outcome == pdp.Permit.String()}
	r.DryRun = l.DryRun || l.Outcome == pdp.Indeterminate.String()
	r.Partial = l.MoreChecks > 0
	for _, check := range l.Checks {
		r.Checks = append(r.Checks, check.Check)
	}
	if len(r.Checks) == 0 {
		r.Checks = []Check{{Object: l.Object, Action: l.Action}}
	}
	return r
}

// compareChecks heeds the rules of each check, where a request is in doubt in both worlds.
func (c *comparison) compareChecks(checks []Check, grants [2]*Grant) (change, on string) {
	if before, after := grants[0], grants[1]; before != nil && after != nil && before.Doubt != nil && after.Doubt != nil {
		if slices.ContainsFunc(checks[1:], func(check Check) bool { return !c.haveSameRules(check.Action, schema.TypeOf(check.Object)) }) {
			return Changed, after.Doubt.On
		}
	}
	return c.compare(checks[0].Action, grants[0], grants[1])
}

func spell(r Answer) string {
	if r.Doubt != nil {
		return "depends"
	}
	return r.Outcome.String()
}
