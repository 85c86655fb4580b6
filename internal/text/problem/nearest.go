package problem

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxListed is as many choices as fit in a message.
const maxListed = 24

// Nearest returns the candidate that word is most likely a misspelling of, or "" if none is close.
func Nearest(word string, candidates []string) string {
	best, least := "", min(len(word), max(3, 1+len(word)/3))
	for _, candidate := range candidates {
		// This also keeps the quadratic edit distance away from huge inputs.
		if gap := len(word) - len(candidate); gap > least || -gap > least {
			continue
		}
		distance := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(candidate))
		if distance < least || distance == least && candidate < best {
			best, least = candidate, distance
		}
	}
	return best
}

// DidYouMean returns a hint to end a message with, or "" if no candidate is close.
func DidYouMean(word string, candidates []string) string {
	if nearest := Nearest(word, candidates); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}

// Suggest is DidYouMean, but lists the candidates when none is close.
func Suggest(word string, candidates []string) string {
	known := slices.Compact(slices.Sorted(slices.Values(candidates)))
	if hint := DidYouMean(word, known); hint != "" || len(known) == 0 || len(known) > maxListed {
		return hint
	}
	return "; the known ones are " + strings.Join(known, ", ")
}
