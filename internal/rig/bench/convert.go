package main

import (
	"path/filepath"
	"strings"

	"github.com/rppm/rppm/internal/cli/convert"
	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
)

const driveInOpenFGA = `model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define parent: [folder]
    define viewer: [group#member] or viewer from parent
type doc
  relations
    define parent: [folder]
    define viewer: [user]
    define read: viewer or viewer from parent
`

// convertedDrive writes the workload as OpenFGA's users would, and returns the folder of its conversion.
func (b *bench) convertedDrive(w *workload) string {
	var rows strings.Builder
	rows.WriteString("user_type,user_id,user_relation,relation,object_type,object_id\n")
	for _, e := range w.edges {
		set, relation := "", strings.Replace(e.Label, "contains", "parent", 1)
		if strings.HasPrefix(e.From, "group:") {
			set = "member"
		}
		rows.WriteString(strings.ReplaceAll(strings.Join([]string{e.From, set, relation, e.To}, ","), ":", ",") + "\n")
	}
	dir := b.dir()
	check(harness.WriteFiles(dir, map[string]string{"drive.fga": driveInOpenFGA, "tuples.csv": rows.String()}))
	project := must(convert.Convert(filepath.Join(dir, "drive.fga"), filepath.Join(dir, "tuples.csv")))
	check(project.Warnings.Err())
	check(project.Write(dir))
	return dir
}

func (b *bench) converted() {
	w := b.small
	ours, theirs := load(b.project(w, driveConfig)), load(b.convertedDrive(w))
	// With history already recorded and no cache, the search is nearly all that is left.
	searching := func(e engine) func() float64 {
		all := func() float64 { return micros(drivePairs, func(i int) { e.decide(w.pairs[i], nil) }) }
		all()
		return all
	}
	native, translated := b.open(ours, pdp.CacheOptions{}), b.open(theirs, pdp.CacheOptions{})
	defer native.close()
	defer translated.close()
	us := inTurns(9, b.uncached(ours, w), b.uncached(theirs, w), searching(native), searching(translated))
	for i, pairs := range []string{"first-seen", "repeated"} {
		base, converted := us[2*i], us[2*i+1]
		judge("the drive model converted from OpenFGA's language, against ours: uncached "+pairs+" pairs", "1.5 times at most", converted/base <= 1.5,
			"%.2f times (%.1f against %.1f µs)", converted/base, converted, base)
	}
}
