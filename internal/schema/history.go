package schema

import (
	"fmt"
	"strings"
)

// The kinds of history edge. Their labels are spelt kind(argument).
const (
	Allowed    = "allowed"
	Denied     = "denied"
	Succeeded  = "succeeded"
	Interested = "interested"
	Blocked    = "blocked"
)

// Any stands for every action, or every wall, as the argument of a history label.
const Any = "*"

// HistoryLabel spells the label for an action or a wall.
func HistoryLabel(kind, argument string) string {
	return kind + "(" + argument + ")"
}

// SplitHistoryLabel undoes HistoryLabel. For any other label, ok is false.
func SplitHistoryLabel(label string) (kind, argument string, ok bool) {
	kind, rest, opened := strings.Cut(label, "(")
	argument, closed := strings.CutSuffix(rest, ")")
	if !opened || !closed || !IsHistoryKind(kind) {
		return "", "", false
	}
	return kind, argument, true
}

// IsHistoryKind reports whether word is one of the kinds.
func IsHistoryKind(word string) bool {
	return TakesAction(word) || word == Interested || word == Blocked
}

// TakesAction reports whether the argument of a kind of history is an action, and so not a wall.
func TakesAction(kind string) bool { return kind == Allowed || kind == Denied || kind == Succeeded }

// CheckHistoryLabel reports why label cannot be on a history edge. It refuses wildcards.
func CheckHistoryLabel(label string) error {
	kind, argument, ok := SplitHistoryLabel(label)
	switch {
	case !ok:
		return fmt.Errorf("%.140q is not a history label: write allowed(action), denied(action), succeeded(action), interested(wall) or blocked(wall)", label)
	case TakesAction(kind):
		return CheckAction(argument)
	}
	return CheckName(argument)
}

const wildcardSuffix = "(" + Any + ")"

// IsWildcard reports whether a label is a pattern such as allowed(*).
func IsWildcard(label string) bool { return strings.HasSuffix(label, wildcardSuffix) }

// LabelMatches reports whether label is pattern, or one of those that a wildcard pattern stands for.
func LabelMatches(pattern, label string) bool {
	if prefix, wild := strings.CutSuffix(pattern, wildcardSuffix); wild {
		return strings.HasPrefix(label, pattern[:len(prefix)+1])
	}
	return pattern == label
}

// Wildcard returns the pattern that stands for all history labels of one's kind.
func Wildcard(label string) string {
	kind, _, _ := strings.Cut(label, "(")
	return kind + wildcardSuffix
}
