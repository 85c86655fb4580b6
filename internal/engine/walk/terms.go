package walk

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema/condition"
)

// maxDoubts is as many as an error can name and still be read.
const maxDoubts = 3

// A truth is a value of Kleene's logic. Its "or" is max, and its "and" is min.
type truth uint8

const (
	no truth = iota
	maybe
	yes
)

// A mode says how a search takes an edge that is in doubt. What is certain is true, and
// what is not possible is false. The second search runs only if the first met such an edge.
type mode truth

const (
	possible = mode(maybe)
	certain  = mode(yes)
)

func (m mode) accepts(t truth) bool { return t >= truth(m) }
func (m mode) opposite() mode       { return possible + certain - m }

// A status says how far an edge counts.
type status struct {
	present truth // it has not expired
	inForce truth // and its condition is true as well
}

func (s *status) add(copy status) {
	s.present, s.inForce = max(s.present, copy.present), max(s.inForce, copy.inForce)
}

// An Unknown is the error of a search whose result depends on edges that may or may not be in force.
type Unknown struct {
	doubts []string
}

func (u *Unknown) Error() string { return strings.Join(u.doubts, "; ") }
func (u *Unknown) Unwrap() error { return ErrUnknown }

// ErrUnknown is what every *Unknown is.
var ErrUnknown = errors.New("cannot tell whether a relationship holds")

type doubt struct {
	edge   link
	reason string
}

// A link is an edge, from its start.
type link struct {
	from, to graph.Node
	key      graph.Key
}

func linkOf(n graph.Node, half graph.Half) link {
	if half.Key().Backward() {
		return link{half.Far(), n, half.Key().Reverse()}
	}
	return link{n, half.Far(), half.Key()}
}

func (s *Searcher) unknownIf(depends bool, err error) error {
	if err != nil || !depends {
		return err
	}
	u := &Unknown{}
	for _, d := range s.doubts {
		from, label, to := s.Name(d.edge.from), s.view.Labels.Name(d.edge.key), s.Name(d.edge.to)
		u.doubts = append(u.doubts, fmt.Sprintf("cannot tell whether %s %s %s holds: %s", from, label, to, d.reason))
	}
	return u
}

// judge weighs the copies of an edge that has terms.
func (s *Searcher) judge(n graph.Node, half graph.Half) (all status) {
	var reason string
	for _, entries := range s.entries(n, half) {
		for i := 0; i < len(entries) && all.inForce != yes; i++ {
			one, why := s.judgeCopy(&entries[i])
			all.add(one)
			if why != "" {
				reason = why
			}
		}
	}
	// One edge for each reason says all that a caller needs in order to mend its request.
	if all.inForce == maybe || all.present == maybe {
		if len(s.doubts) < maxDoubts && !slices.ContainsFunc(s.doubts, func(d doubt) bool { return d.reason == reason }) {
			s.doubts = append(s.doubts, doubt{linkOf(n, half), reason})
		}
	}
	return all
}

func (s *Searcher) entries(n graph.Node, half graph.Half) (entries [2][]graph.Entry) {
	entries[0] = s.view.Entries(n, half)
	if s.seeClaims {
		entries[1] = s.claimedTerms[linkOf(n, half)]
	}
	return entries
}

func (s *Searcher) judgeCopy(e *graph.Entry) (result status, reason string) {
	if e.Expires != graph.Never {
		s.Footprint.DependOnTime(s.instant(), e.Expires)
		if s.instant() >= e.Expires {
			return status{}, ""
		}
	}
	result = status{yes, yes}
	if e.Unknown {
		result, reason = status{maybe, maybe}, "its expiry cannot be read"
	}
	if clause, conditional := e.Clause(); conditional {
		switch r := s.evaluate(clause); {
		case r.Unknown != "":
			result.inForce, reason = maybe, "condition "+clause.Condition+": "+r.Unknown
		case !r.True:
			result.inForce = no
		}
	}
	return result, reason
}

func (s *Searcher) instant() int64 {
	if !s.timed {
		s.now, s.timed = s.view.Clock.Now().UnixMicro(), true
	}
	return s.now
}

// A clauseKey is a clause, and whether it is given the request's parameters.
type clauseKey struct {
	graph.Clause
	withParams bool
}

func (s *Searcher) evaluate(clause graph.Clause) condition.Result {
	key := clauseKey{clause, s.seeParams}
	result, done := s.clauses[key]
	if done {
		return result
	}
	result.Unknown = "the model lacks it"
	switch c, now := s.view.Setup.Model.Conditions[clause.Condition], time.UnixMicro(s.instant()); {
	case c == nil:
	case s.seeParams:
		result = c.Evaluate(clause.Params, s.Params, now)
	default:
		result = c.Evaluate(clause.Params, nil, now)
		if len(result.Missing) > 0 {
			missing := strings.Join(result.Missing, " or ")
			result.Unknown = "a wall takes no parameter from a request, and the relationship does not store " + missing
		}
	}
	// Even the least evaluation takes as long as this many steps.
	const baseCost = 32
	s.charge(baseCost + result.Cost)
	s.clauses[key] = result
	s.Footprint.Fleeting = s.Footprint.Fleeting || result.ReadRequest
	return result
}
