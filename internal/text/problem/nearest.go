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
		if distance < least || distance == least && best != "" && winsTie(word, candidate, best) {
			best, least = candidate, distance
		}
	}
	return best
}

// winsTie prefers a swap, which counts as two edits and is one slip.
func winsTie(word, candidate, best string) bool {
	if swapped := isSwap(word, candidate); swapped != isSwap(word, best) {
		return swapped
	}
	return candidate < best
}

// isSwap reports whether a and b differ by the order of two neighbouring letters.
func isSwap(a, b string) bool {
	x, y := []rune(strings.ToLower(a)), []rune(strings.ToLower(b))
	for i := 0; len(x) == len(y) && i+1 < len(x); i++ {
		if x[i] != y[i] {
			x[i], x[i+1] = x[i+1], x[i]
			return slices.Equal(x, y)
		}
	}
	return false
}

// IsSlip reports whether word is near enough to meant for a hint that does harm if it is wrong.
func IsSlip(word, meant string) bool {
	return isSwap(word, meant) || levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(meant)) <= max(1, len(word)/3)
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
