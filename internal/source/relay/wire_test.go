package relay

import (
	"bufio"
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/store"
)

var helloFrame = jsonFrame(frameHello, hello{Tables: []string{"table shares"}, MaxStaleness: time.Minute})

func framesOf(holdings ...source.Holding) []byte {
	var p packer
	for _, h := range holdings {
		p.add(h)
		p.closeFrame()
	}
	return p.end()
}

func answer(age time.Duration) []byte { return jsonFrame(frameStatus, status{Age: &age}) }

// play gives a new receiver all that a relay sends on one connection, and returns the error that ends it.
func play(t testing.TB, plan *Plan, into *memory, sent ...[]byte) (*Receiver, error) {
	r := &Receiver{Tracker: freshness.New("app", 0), plan: plan, log: Quiet, attached: make(chan struct{})}
	r.Attach(into, time.Time{})
	s := &session{Receiver: r, link: &link{}, open: make(chan time.Time, 1)}
	s.link.frames.from = bufio.NewReader(bytes.NewReader(slices.Concat(sent...)))
	s.beginQuestion(true)
	return r, s.take(t.Context())
}

func TestEachKindOfCopyComesThrough(t *testing.T) {
	expiring := graph.Copy{Terms: store.Terms{Expires: time.Date(2999, 1, 2, 3, 4, 5, 6000, time.UTC)}}
	for _, copies := range [][]graph.Copy{{{}}, {expiring}, {{Unknown: true}}, {expiring, {Unknown: true}}} {
		h, m := held("views", "é 1"), &memory{}
		h.Copies = copies
		_, _ = play(t, planOf(t, "http://127.0.0.1"), m, helloFrame, framesOf(h))
		Equal(t, m.edges[h.Relationship], h)
	}
}

func TestWhatIsCutOffNeverCounts(t *testing.T) {
	plan := planOf(t, "http://127.0.0.1")
	copied := slices.Concat(helloFrame, framesOf(held("views", 1), held("banned", 1)))
	answered := slices.Concat(copied, answer(0))
	whole := slices.Concat(answered, framesOf(held("views", 2), held("banned", 2)))
	for size := range len(whole) + 1 {
		m := &memory{}
		r, _ := play(t, plan, m, whole[:size])
		want := 0
		if size >= len(copied) {
			want = 2
		}
		if size == len(whole) {
			want = 4
		}
		Equal(t, [3]any{size, len(m.list()), r.Trusted() == nil}, [3]any{size, want, size >= len(answered)})
	}
}

func TestWhatIsMalformedEndsTheConnection(t *testing.T) {
	plan := planOf(t, "http://127.0.0.1")
	one, none := framesOf(held("views", 1)), framesOf()
	edges := one[:len(one)-len(none)]
	otherTable := held("views", 1)
	otherTable.Holder = 1
	for name, sent := range map[string][][]byte{
		"no hello":             {one},
		"no tables":            {jsonFrame(frameHello, hello{MaxStaleness: time.Minute}), none},
		"a table twice":        {jsonFrame(frameHello, hello{Tables: []string{"a", "a"}, MaxStaleness: time.Minute}), none},
		"no max_staleness":     {jsonFrame(frameHello, hello{Tables: []string{"a"}}), none},
		"an empty refusal":     {appendFrame(nil, frameRefusal, nil)},
		"no copy":              {helloFrame, answer(0)},
		"a lost frame":         {helloFrame, one[len(edges):]},
		"an answer in a batch": {helloFrame, none, edges, answer(0)},
		"an unknown table":     {helloFrame, framesOf(otherTable)},
		"a short record":       {helloFrame, appendFrame(nil, frameEdges, edges[5:len(edges)-1])},
		"a huge frame":         {helloFrame, {'e', 0xff, 0xff, 0xff, 0xff}},
		"an unknown frame":     {helloFrame, none, appendFrame(nil, '?', nil)},
		"a negative age":       {helloFrame, none, answer(-time.Hour)},
	} {
		t.Run(name, func(t *testing.T) {
			m := &memory{}
			r, err := play(t, plan, m, append(sent, answer(0))...)
			Is(t, err, errMalformed)
			Fails(t, r.Trusted())
			Equal(t, m.list(), nil)
		})
	}
}

func TestOnlyAnAnswerProvesAndOnlyAsOfItsAge(t *testing.T) {
	plan := planOf(t, "http://127.0.0.1")
	r, _ := play(t, plan, &memory{}, helloFrame, framesOf(), jsonFrame(frameStatus, status{}))
	Is(t, r.Trusted(), freshness.ErrUnread)
	r, err := play(t, plan, &memory{}, helloFrame, framesOf(), answer(time.Hour), answer(0))
	Fails(t, err, "no question")
	Fails(t, r.Trusted(), "no news for 1h")
}

func FuzzWhatARelaySends(f *testing.F) {
	expiring := held("views", 2)
	expiring.Copies = []graph.Copy{{Terms: store.Terms{Expires: time.Unix(5, 0)}}, {Unknown: true}}
	troubled := jsonFrame(frameStatus, status{Outdated: "altered", Refusal: "gone", Figures: &figures{}})
	f.Add(slices.Concat(helloFrame, framesOf(held("views", 1), held("odd", 1)), answer(5), framesOf(expiring, gone("odd", 1)), troubled))
	f.Add(slices.Concat(appendFrame(nil, frameAlive, nil), appendFrame(nil, frameRefusal, []byte("no"))))
	plan := planOf(f, "http://127.0.0.1")
	f.Fuzz(func(t *testing.T, sent []byte) {
		m := &memory{}
		r, err := play(t, plan, m, sent)
		Fails(t, err)
		tables, _ := r.Stats()
		Equal(t, r.Status().ProvedAt.After(time.Now()), false)
		Equal(t, r.Trusted() == nil && m.edges == nil, false)
		for _, h := range m.edges {
			OK(t, plan.model.CheckEdge(h.From, h.Label, h.To))
			Equal(t, h.Holder < len(tables), true)
			Equal(t, graph.SortCopies(slices.Clone(h.Copies)), h.Copies)
		}
	})
}
