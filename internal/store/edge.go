package store

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/text/instant"
)

// A Relationship names an edge, which may be one of history, and has no terms.
type Relationship struct{ From, Label, To string }

// Compare orders edges as stores do.
func (r Relationship) Compare(other Relationship) int {
	return cmp.Or(strings.Compare(r.Label, other.Label), strings.Compare(r.From, other.From), strings.Compare(r.To, other.To))
}

// A Record is a history edge with the time it first appeared, kept to the microsecond.
type Record struct {
	Relationship
	At time.Time
}

// A Filter selects the edges that equal it in each field that is not empty.
// Its label may be a wildcard such as allowed(*).
type Filter struct{ From, Label, To string }

// Matches reports whether the filter selects r.
func (f Filter) Matches(r Relationship) bool {
	return (f.From == "" || f.From == r.From) && (f.To == "" || f.To == r.To) &&
		(f.Label == "" || schema.LabelMatches(f.Label, r.Label))
}

// Exact reports whether the filter selects one edge at most.
func (f Filter) Exact() bool { return f.From != "" && f.To != "" && f.OneLabel() }

// OneLabel reports whether the filter names a label that is not a wildcard.
func (f Filter) OneLabel() bool { return f.Label != "" && !schema.IsWildcard(f.Label) }

// Labels returns, in order, the labels that the filter selects. It calls all only if it must.
func (f Filter) Labels(all func() (map[string]int64, error)) ([]string, error) {
	if f.OneLabel() {
		return []string{f.Label}, nil
	}
	counts, err := all()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(counts)), func(label string) bool {
		return f.Label != "" && !schema.LabelMatches(f.Label, label)
	}), err
}

// Earliest returns the records in order, each edge once, with its earliest time.
func Earliest(records []Record) []Record {
	records = slices.Clone(records)
	slices.SortFunc(records, func(a, b Record) int {
		if order := a.Compare(b.Relationship); order != 0 {
			return order
		}
		return a.At.Compare(b.At)
	})
	return slices.CompactFunc(records, func(a, b Record) bool { return a.Relationship == b.Relationship })
}

// Terms limit when a relationship is in force. The zero Terms set no limit. Stores keep them and never judge them.
type Terms struct {
	// Expires is zero for never. It is in UTC and to the microsecond, so that == compares Terms.
	Expires   time.Time
	Condition string
	// Params is a JSON object with sorted keys, or empty.
	Params string
}

// PackTerms returns a caller's terms as stores keep them. An expiry that is unknown cannot be kept.
func PackTerms(expires time.Time, expiryUnknown bool, conditionName string, params map[string]any) (Terms, error) {
	if expiryUnknown {
		return Terms{}, errors.New("its expiry is unknown")
	}
	encoded, err := condition.EncodeParams(params)
	terms := Terms{Condition: conditionName, Params: encoded}
	if !expires.IsZero() {
		terms.Expires = instant.Normal(expires)
	}
	return terms, err
}

// Expired reports whether a relationship on these terms is as absent at a time.
func (t Terms) Expired(now time.Time) bool { return !t.Expires.IsZero() && !now.Before(t.Expires) }

// An Edge is a relationship with its terms.
type Edge struct {
	Relationship
	Terms
}
