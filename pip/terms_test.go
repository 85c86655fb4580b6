package pip

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

var (
	termsModel = Model{
		Types:      []string{"n"},
		Conditions: map[string]Condition{"c": {Params: map[string]string{"x": "int"}, CEL: "x > 0"}, "d": {CEL: "true"}},
		Labels:     map[string][]string{"r": {"n -> n", "n -> n with c", "n -> n with d"}, "s": {"n <-> n"}, "only": {"n -> n with c"}},
	}
	noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	aToB = Relationship{"n:a", "r", "n:b"}
)

func openAtNoon(t *testing.T, options Options) *Graph {
	options.Logger = Quiet
	g := Must(Open(t.Context(), termsModel, options))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	g.replica.latest().Clock.Set(noon)
	return g
}

func listed(t *testing.T, g *Graph) (all string) {
	for _, e := range Must(g.Edges(Filter{}, Relationship{}, 100))(t) {
		all += fmt.Sprintf("[%s %s %s %v]", e.Relationship, e.Expires.Format("15:04"), e.Condition, e.Params)
	}
	return all
}

func TestAddingAgainChangesOnlyWhatIsGiven(t *testing.T) {
	g, x := openAtNoon(t, Options{}), map[string]any{"x": 1}
	for _, step := range []struct {
		add   Addition
		added int
		want  string
	}{
		{Addition{Edge: Edge{Expires: noon.Add(time.Hour), Condition: "c", Params: x}}, 1, "13:00 c map[x:1]"},
		{Addition{}, 0, "13:00 c map[x:1]"},
		{Addition{Edge: Edge{Expires: noon.Add(2 * time.Hour), Condition: "c"}}, 1, "14:00 c map[x:1]"},
		{Addition{Edge: Edge{Params: map[string]any{"x": 2}}}, 1, "14:00 c map[x:2]"},
		{Addition{Edge: Edge{Condition: "d"}}, 1, "14:00 d map[]"},
		{Addition{Edge: Edge{Condition: "c", Params: x}, ClearExpires: true}, 1, "00:00 c map[x:1]"},
		{Addition{ClearParams: true}, 1, "00:00 c map[]"},
		{Addition{Edge: Edge{Expires: noon, Params: x}}, 1, ""},
		{Addition{}, 1, "00:00  map[]"},
	} {
		step.add.Relationship = aToB
		Equal(t, Must(g.Apply(t.Context(), Change{Add: []Addition{step.add}}))(t).Added, step.added)
		if step.want != "" {
			step.want = "[n:a r n:b " + step.want + "]"
		}
		Equal(t, listed(t, g), step.want)
	}
}

func TestASymmetricEdgeHasOneSetOfTerms(t *testing.T) {
	g := openAtNoon(t, Options{})
	Must(g.Write(t.Context(), []Relationship{{"n:a", "s", "n:b"}}, nil))(t)
	Must(g.WriteEdges(t.Context(), []Addition{{Edge: Edge{Relationship: Relationship{"n:b", "s", "n:a"}, Expires: noon.Add(time.Hour)}}}, nil))(t)
	Equal(t, listed(t, g), "[n:a s n:b 13:00  map[]]")
}

func TestTermsThatDoNotFitChangeNothing(t *testing.T) {
	g := openAtNoon(t, Options{})
	for want, e := range map[string]Edge{
		"without a condition":     {Relationship: Relationship{"n:a", "only", "n:b"}},
		"to n with d":             {Relationship: Relationship{"n:a", "only", "n:b"}, Condition: "d"},
		`unknown condition "e"`:   {Relationship: aToB, Condition: "e"},
		"params need a condition": {Relationship: aToB, Params: map[string]any{"x": 1}},
		"expected a whole number": {Relationship: aToB, Condition: "c", Params: map[string]any{"x": "many"}},
	} {
		_, err := g.WriteEdges(t.Context(), []Addition{{Edge: Edge{Relationship: Relationship{"n:x", "r", "n:y"}}}, {Edge: e}}, nil)
		Is(t, err, ErrInvalid)
		Fails(t, err, "add[1]", want)
	}
	Equal(t, listed(t, g), "")
}

func TestAnEdgeLastsWhileAnyCopyDoes(t *testing.T) {
	dir := Dir(t, map[string]string{"a.csv": "from,label,to,expires\nn:a,r,n:b,2030-01-01 13:00\nn:a,r,n:b,2030-01-01 15:00\nn:*,r,n:b,2020-01-01"})
	files := Must(LoadFiles(termsModel, filepath.Join(dir, "a.csv")))(t)
	Fails(t, files.Warnings()[0], "a.csv:4: n:* is one entity here")
	g := openAtNoon(t, Options{Files: files})
	Must(g.WriteEdges(t.Context(), []Addition{{Edge: Edge{Relationship: aToB, Expires: noon.Add(2 * time.Hour)}}}, nil))(t)
	Equal(t, listed(t, g), "[n:a r n:b 15:00  map[]]")
	_, err := g.Write(t.Context(), nil, []Relationship{aToB})
	Is(t, err, ErrHeldByFile)

	g.replica.latest().Clock.Set(noon.Add(3 * time.Hour))
	Equal(t, listed(t, g), "")
	Equal(t, Must(g.Apply(t.Context(), Change{Remove: []Relationship{aToB}}))(t).Absent, []int{0})
}

func TestTheSweepSparesWhatIsRecentOrRenewed(t *testing.T) {
	g := openAtNoon(t, Options{})
	expiring := func(to string, at time.Duration) Addition {
		return Addition{Edge: Edge{Relationship: Relationship{"n:a", "r", to}, Expires: noon.Add(at)}}
	}
	Must(g.WriteEdges(t.Context(), []Addition{expiring("n:old", -2*time.Hour), expiring("n:recent", -time.Minute), expiring("n:renewed", -2*time.Hour)}, nil))(t)
	before := g.replica.latest()
	Must(g.WriteEdges(t.Context(), []Addition{expiring("n:renewed", time.Hour)}, nil))(t)
	Equal(t, Must(g.sweep(t.Context(), before))(t), 1)
	kept := map[string]bool{}
	OK(t, g.store.Read(t.Context(), func(s store.Snapshot) error {
		return s.Edges(func(r store.Edge) error {
			kept[r.To] = true
			return nil
		})
	}))
	Equal(t, kept, map[string]bool{"n:recent": true, "n:renewed": true})
}
