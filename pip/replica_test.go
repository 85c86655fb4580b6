package pip

import (
	"fmt"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func (r *replica) applyLogLocked(t *testing.T, from store.Position, entries ...store.Entry) (complete bool) {
	OK(t, r.withLock(t.Context(), func() (err error) {
		complete, err = r.applyLog(from, entries)
		return err
	}))
	return complete
}

func TestRunsOfTheLogMayArriveInAnyOrder(t *testing.T) {
	r := openAtNoon(t, Options{}).replica
	start := r.position()
	var log []store.Entry
	for at := start.Next(); len(log) < 3; at = at.Next() {
		added := store.Edge{Relationship: store.Relationship{From: "n:a", Label: "r", To: fmt.Sprint("n:", len(log))}}
		log = append(log, store.Entry{Position: at, Batch: store.Batch{Add: []store.Edge{added}}})
	}
	otherPast := store.Entry{Position: store.Position{Revision: log[2].Revision + 1}}
	for _, step := range []struct {
		from     store.Position
		entries  []store.Entry
		complete bool
		reached  int
	}{
		{start, log[:1], true, 1},
		{log[1].Position, log[2:], false, 1}, // it would leave a gap
		{start, log, true, 3},
		{start, log, true, 3},
		{start, log[:2], true, 3},
		{store.Position{Revision: log[2].Revision}, []store.Entry{otherPast}, false, 3},
	} {
		Equal(t, r.applyLogLocked(t, step.from, step.entries...), step.complete)
		Equal(t, [2]any{r.position(), r.latest().Relationships}, [2]any{log[step.reached-1].Position, step.reached})
	}
}

func TestAnErasureOfFormat1TakesAllThatItsFilterSelects(t *testing.T) {
	g := openAtNoon(t, Options{})
	r := g.replica
	OK(t, g.loader.reconfigure(t.Context(), graph.Setup{Model: r.latest().Setup.Model, Reads: graph.Reads{"allowed(*)"}}, nil))
	var recorded store.Batch
	for _, ends := range [][2]string{{"n:a", "n:1"}, {"n:a", "n:2"}, {"n:b", "n:1"}, {"n:b", "n:2"}} {
		allowed := store.Relationship{From: ends[0], Label: "allowed(x)", To: ends[1]}
		recorded.Record = append(recorded.Record, store.Record{Relationship: allowed})
	}
	first := store.Entry{Position: r.position().Next(), Batch: recorded}
	swept := []store.Filter{{From: "n:a"}, store.Filter(recorded.Record[2].Relationship)}
	r.applyLogLocked(t, r.position(), first, store.Entry{Position: first.Next(), Swept: swept})
	Equal(t, [2]any{r.latest().History, r.latest().HolderBitsOf(recorded.Record[3].Relationship)}, [2]any{1, graph.Stored})
}

func TestACommitThatMemoryCannotPlaceIsLoadedFromTheStore(t *testing.T) {
	g := openAtNoon(t, Options{})
	start := g.replica.position()
	// Memory lacks the commit that the proposal rests on, as it may after a resync from another past.
	p := proposal{basePosition: Must(g.store.Commit(t.Context(), start, store.Batch{}))(t).Position}
	p.batch.Add = []store.Edge{{Relationship: store.Relationship(aToB)}}
	result := Must(g.store.Commit(t.Context(), p.basePosition, p.batch))(t)
	OK(t, g.committer.putInForce(t.Context(), &p, result))
	Equal(t, [2]any{g.replica.position(), g.replica.latest().Relationships}, [2]any{result.Position, 1})

	// Whoever else found the same gap need not load the store again.
	Equal(t, Must(g.follower.resyncFrom(t.Context(), start))(t), false)
}

func TestNewHoldersCanTakeTheNumbersOfThoseThatGo(t *testing.T) {
	d := graph.NewDraft(nil)
	for i := range graph.MaxHolders {
		Must(d.Holder(graph.FileHolder, fmt.Sprint(i)))(t)
	}
	files := graph.NewDraft(nil)
	holder := Must(files.Holder(graph.FileHolder, "new"))(t)
	OK(t, files.AddCopy(aToB.From, Must(files.Labels.Key(aToB.Label))(t), aToB.To, graph.Copy{Holder: holder}))
	OK(t, compareFiles(&d.View, &files.View).apply(d))
	Equal(t, d.HolderName(d.CopiesOf(store.Relationship(aToB))[0].Holder).Name, "new")
}
