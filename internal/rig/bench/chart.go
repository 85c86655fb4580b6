package main

import (
	"fmt"
	"strings"
)

type bar struct {
	label string
	value float64
}

// drawChart returns an SVG in which the first bar is the baseline, and grey.
func drawChart(bars []bar) string {
	const left, top, pitch, longest = 210, 44, 30, 380
	most := 0.0
	for _, b := range bars {
		most = max(most, b.value)
	}
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="660" height="%d" font-family="sans-serif" font-size="13">`+"\n", top+pitch*len(bars)+6)
	svg.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	fmt.Fprintf(&svg, `<text x="12" y="24" font-weight="bold">ext_authz checks a second, %d in flight</text>`+"\n", inFlight)
	for i, b := range bars {
		y, length, colour := top+pitch*i, b.value/most*longest, "#2f6db5"
		if i == 0 {
			colour = "#999"
		}
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, y+15, b.label)
		fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%.0f" height="20" fill="%s"/>`, left, y, length, colour)
		fmt.Fprintf(&svg, `<text x="%.0f" y="%d">%.0f</text>`+"\n", left+length+6, y+15, b.value)
	}
	return svg.String() + "</svg>\n"
}
