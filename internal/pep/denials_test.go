package pep

import (
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

func TestMistakesInTheHeadersOfDenials(t *testing.T) {
	for want, headers := range map[string]map[string]string{
		"is not the name of a header": {"x a": "1"},
		"the value of x-a is empty":   {"x-a": ""},
		"holds a line break":          {"x-a": "1\r\nx-b: 2"},
		"x-a is repeated":             {"X-A": "1", "x-a": "2"},
		"the limit is 2048":           {"x-a": strings.Repeat("a", maxDenialHeaderBytes)},
	} {
		var problems problem.List
		CompileDenials(settings.Denials{Headers: headers}, nil, &problems)
		Fails(t, problems.Err(), "denials.headers", want)
	}
}

func TestALoginURLLeavesOutWhatIsTooLong(t *testing.T) {
	const login = "/in?host={host}&back={target}"
	long := strings.Repeat("a", maxReturnBytes+1)
	Equal(t, fillLoginURL(login, "h", "/"+long), "/in?host=h&back=%2F")
	Equal(t, fillLoginURL(login, long, "/a"), "/in?host=&back=%2Fa")
}
