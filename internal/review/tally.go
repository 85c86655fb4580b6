package review

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
)

// A Tally sums up changes by action and type, for whoever reviews a pull request.
type Tally map[[4]string]*kindOfChange

type kindOfChange struct {
	count int
	first Row
}

// Add counts a row.
func (t Tally) Add(r Row) {
	key := [4]string{r.Change, schema.TypeOf(r.Subject), r.Action, schema.TypeOf(r.Object)}
	if t[key] == nil {
		t[key] = &kindOfChange{first: r}
	}
	t[key].count++
}

// Text has a line for each kind of change, with one example.
func (t Tally) Text() string {
	var text strings.Builder
	for _, key := range slices.SortedFunc(maps.Keys(t), func(a, b [4]string) int { return slices.Compare(a[:], b[:]) }) {
		k := t[key]
		fmt.Fprintf(&text, "  %s %d: %s %s %s, such as %s %s %s\n", key[0], k.count, key[1], key[2], key[3], k.first.Subject, k.first.Action, k.first.Object)
	}
	return text.String()
}
