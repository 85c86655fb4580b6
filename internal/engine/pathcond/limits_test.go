package pathcond

import (
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
)

func TestAnOperatorNeedsItsRightSide(t *testing.T) {
	for _, text := range []string{"a & )", "a - )"} {
		_, err := Parse(text)
		Fails(t, err, ")")
	}
}

func TestALibrarysPathsShareOneLimitOfWork(t *testing.T) {
	library, problems := NewLibrary(Must(schema.Compile([]string{"n"}, map[string][]string{"a": {"n -> n"}}))(t), nil)
	OK(t, problems.Err())
	Must(library.Compile(Must(Parse("a ; a"))(t)))(t)
	library.work = maxWork // to do that much takes seconds
	_, err := library.Compile(Must(Parse("a ; a"))(t))
	Is(t, err, errTooMuch)
}

func TestALoopOverTheMovesCanStopEarly(t *testing.T) {
	a := &Automaton{Moves: [][]Move{{{Label: "a"}, {Label: "b"}}}}
	var labels []string
	for move := range a.AllMoves(map[*Automaton]bool{}) {
		labels = append(labels, move.Label)
		break
	}
	Equal(t, labels, []string{"a"})
}
