package review

import (
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

func TestIDsStayTextInDiagrams(t *testing.T) {
	d := &Diagram{}
	d.AddEdge(pip.Relationship{From: "u:\"]<b>`#35;&lt;\\N", Label: "allowed(x)", To: "fa:fa-Zoë"}, false)
	Equal(t, d.Mermaid(), `flowchart LR
  n0["u:#34;#93;#60;b#62;#96;#35;35#59;#38;lt#59;#92;N"]
  n1["fa#58;fa-Zoë"]
  n0 -.->|"allowed(x)"| n1
`)
	Contains(t, d.DOT(), "n0 [label=\"u:\\\"]<b>`#35;&amp;lt;\\\\N\"]", `n0 -> n1 [label="allowed(x)" style=dashed]`)
}
