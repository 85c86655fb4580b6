package problem

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxCompared keeps the quadratic edit distance away from huge inputs.
const maxCompared = 128

// Nearest returns the candidate that is the fewest edits from word, or "" if there is none.
func Nearest(word string, candidates []string) string {
	word = strings.ToLower(word[:min(len(word), maxCompared)])
	best, bestDistance := "", 0
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(candidate))
		if best == "" || distance < bestDistance || distance == bestDistance && candidate < best {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

// Suggest returns a hint to end a message with, or "" if there are no candidates.
func Suggest(word string, candidates []string) string {
	if nearest := Nearest(word, candidates); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ""
}
