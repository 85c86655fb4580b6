package review

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pip"
)

// A Diagram is a graph to draw. Nodes get made-up identifiers, so that ids appear only as escaped text.
type Diagram struct {
	nodes   []string
	numbers map[string]int
	edges   []edge
	drawn   map[pip.Relationship]bool
}

type edge struct {
	from, to           int
	label              string
	history, symmetric bool
}

// AddNode adds an entity or a type, once, and returns its number.
func (d *Diagram) AddNode(name string) int {
	if d.numbers == nil {
		d.numbers, d.drawn = map[string]int{}, map[pip.Relationship]bool{}
	}
	if _, found := d.numbers[name]; !found {
		d.numbers[name], d.nodes = len(d.nodes), append(d.nodes, name)
	}
	return d.numbers[name]
}

// AddEdge adds an edge, once. History is drawn dashed.
func (d *Diagram) AddEdge(r pip.Relationship, symmetric bool) {
	from, to := d.AddNode(r.From), d.AddNode(r.To)
	if _, _, history := schema.SplitHistoryLabel(r.Label); !d.drawn[r] {
		d.drawn[r], d.edges = true, append(d.edges, edge{from, to, r.Label, history, symmetric})
	}
}

// Edges counts them.
func (d *Diagram) Edges() int { return len(d.edges) }

// Mermaid returns a flowchart.
func (d *Diagram) Mermaid() string {
	var text strings.Builder
	text.WriteString("flowchart LR\n")
	for i, name := range d.nodes {
		fmt.Fprintf(&text, "  n%d[\"%s\"]\n", i, mermaidText(name))
	}
	for _, e := range d.edges {
		arrow := "-->"
		if e.history {
			arrow = "-.->"
		} else if e.symmetric {
			arrow = "<-->"
		}
		fmt.Fprintf(&text, "  n%d %s|\"%s\"| n%d\n", e.from, arrow, mermaidText(e.label), e.to)
	}
	return text.String()
}

// mermaidText writes as entity codes all that Mermaid, or the HTML and Markdown in its labels, could act on.
func mermaidText(text string) string {
	var escaped strings.Builder
	for i, r := range text {
		icon := r == ':' && strings.HasPrefix(text[i:], ":fa-")
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" -.:/()@", r) && !icon {
			escaped.WriteRune(r)
		} else {
			fmt.Fprintf(&escaped, "#%d;", r)
		}
	}
	return escaped.String()
}

var dotText = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

// DOT returns the diagram for Graphviz.
func (d *Diagram) DOT() string {
	var text strings.Builder
	text.WriteString("digraph {\n  rankdir=LR\n  node [shape=box]\n")
	for i, name := range d.nodes {
		fmt.Fprintf(&text, "  n%d [label=\"%s\"]\n", i, dotText.Replace(name))
	}
	for _, e := range d.edges {
		style := ""
		if e.history {
			style = " style=dashed"
		} else if e.symmetric {
			style = " dir=both"
		}
		fmt.Fprintf(&text, "  n%d -> n%d [label=\"%s\"%s]\n", e.from, e.to, dotText.Replace(e.label), style)
	}
	text.WriteString("}\n")
	return text.String()
}
