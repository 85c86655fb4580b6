package inbound

import (
	"strings"
	"testing"
	"testing/iotest"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAClaimReadsUpToItsLimitAndLosesNoByte(t *testing.T) {
	var budget Budget
	for _, limit := range []int{1, firstBufferBytes - 1, firstBufferBytes, 3 * firstBufferBytes, 4 * firstBufferBytes} {
		claim := budget.NewClaim()
		Equal(t, len(Must(claim.ReadAll(iotest.DataErrReader(strings.NewReader(strings.Repeat("x", limit))), limit))(t)), limit)
		Equal(t, budget.Used(), int64(limit+1))
		claim.Release()

		long := strings.NewReader(strings.Repeat("x", limit+5))
		data, err := claim.ReadAll(long, limit)
		Is(t, err, ErrTooLong)
		Equal(t, len(data)+long.Len(), limit+5)
		claim.Release()
		Equal(t, budget.Used(), 0)
	}
}

func TestLongBodiesLeaveRoomForShortOnes(t *testing.T) {
	var budget Budget
	long, other := budget.NewClaim(), budget.NewClaim()
	OK(t, long.Grow(BudgetBytes-reserveBytes))
	Is(t, long.Grow(1), ErrNoRoom)
	OK(t, other.Grow(smallBytes))
	Equal(t, [2]bool{long.Refused(), other.Refused()}, [2]bool{true, false})
	for budget.Used() < BudgetBytes {
		short := budget.NewClaim()
		OK(t, short.Grow(smallBytes))
	}
	last := budget.NewClaim()
	_, err := last.ReadAll(strings.NewReader("x"), 1)
	Is(t, err, ErrNoRoom)
}
