package settings

import (
	"strconv"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAStatusThatMayFollowAnActionCountsOnlyByItsNumber(t *testing.T) {
	var class Statuses
	OK(t, class.Add("4xx", FailureClasses))
	var leftOut []int
	for status := 400; status < 500; status++ {
		if !class.Has(status) {
			leftOut = append(leftOut, status)
		}
	}
	Equal(t, leftOut, []int{406, 412, 416})
	for _, status := range leftOut {
		OK(t, class.Add(strconv.Itoa(status), FailureClasses))
		Equal(t, class.Has(status), true)
	}
}
