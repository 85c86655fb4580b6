package graph

import (
	"fmt"
	"math/rand/v2"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func TestARebuildCatchesUpWithTheWritesThatWentOnMeanwhile(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	write := func(view *View, count int) *View {
		d := view.Draft()
		for range count {
			var copies []Copy
			for range random.IntN(3) {
				copies = append(copies, Copy{Terms: store.Terms{Condition: []string{"", "a", "b"}[random.IntN(3)]}})
			}
			from, key := fmt.Sprint("n:", random.IntN(1+random.IntN(400))), Must(d.Labels.Key("r"))(t)
			OK(t, d.SetCopies(from, key, fmt.Sprint("n:", random.IntN(8)), Holder(1+random.IntN(2)), copies...))
		}
		d.Era++
		return Assemble(d.Rows(true))
	}
	all := func(v *View) map[store.Relationship][]Copy {
		edges := map[store.Relationship][]Copy{}
		for e := range v.Edges() {
			edges[v.Spell(e)] = v.AppendCopies(nil, e)
		}
		return edges
	}
	old := write(&NewDraft(nil).Fork().View, 600)
	rebuilt := Must(old.Rebuild(Stored | FileMask))(t)
	for range 60 {
		now := write(old, random.IntN(20))
		Equal(t, Must(rebuilt.CatchUp(old, now))(t), true)
		Equal(t, all(&rebuilt.View), all(now))
		Equal(t, [2]any{rebuilt.Era, rebuilt.Relationships}, [2]any{now.Era, len(all(now))})
		old = now
	}
	Equal(t, Must(rebuilt.CatchUp(old, &old.Fork().View))(t), false)
}
