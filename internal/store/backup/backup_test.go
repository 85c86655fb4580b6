package backup

import (
	"compress/gzip"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

const whole = `{"kind":"rppm-export","version":1}
{"kind":"relationship","from":"u:a","label":"r","to":"u:b"}
{"kind":"history","from":"u:a","label":"allowed(x)","to":"u:b","at":"2026-01-02T03:04:05Z"}
{"kind":"end","relationships":1,"history":1}
`

func scan(text string) (Counts, error) {
	return Scan(strings.NewReader(text), func(store.Record, bool) error { return nil })
}

func TestAnExportThatWindowsOrGzipHasHandled(t *testing.T) {
	var zipped strings.Builder
	w := gzip.NewWriter(&zipped)
	Must(w.Write([]byte(whole)))(t)
	OK(t, w.Close())
	crlf := strings.ReplaceAll(whole, "\n", "\r\n\r\n")
	for _, text := range []string{whole, zipped.String(), "\ufeff" + crlf, "\xff\xfe" + strings.Join(strings.Split(crlf, ""), "\x00") + "\x00"} {
		Equal(t, Must(scan(text))(t), Counts{1, 1})
	}
}

func TestFaultsAreNamedByLine(t *testing.T) {
	for _, c := range [][3]string{
		{`"version":1`, `"version":2`, "line 1: a newer version"},
		{`rppm-export`, `other`, "line 1: this is not the first line"},
		{`"label":"r"`, `"label":"allowed(x)"`, "line 2:"},
		{`"label":"r"`, `"label":7`, "line 2:"},
		{`"label":"r"`, `"label":"` + strings.Repeat("r", 1<<16) + `"`, "line 2 is longer"},
		{`allowed(x)`, `allowed(*)`, "line 3:"},
		{`,"at":"2026-01-02T03:04:05Z"`, ``, "line 3: a history edge needs its time"},
		{`"history":1`, `"history":2`, "line 4: the end line counts"},
		{`"history":1}`, `"history":1}` + "\n{}", "line 5: text follows"},
		{`{"kind":"end","relationships":1,"history":1}`, ``, "cut short"},
	} {
		_, err := scan(strings.Replace(whole, c[0], c[1], 1))
		Is(t, err, ErrMalformed)
		Fails(t, err, c[2])
	}
}

func FuzzScan(f *testing.F) {
	f.Add(whole)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = Scan(strings.NewReader(text), func(r store.Record, isHistory bool) error {
			_, _, labelIsHistory := schema.SplitHistoryLabel(r.Label)
			Equal(t, labelIsHistory, isHistory)
			Lacks(t, r.From+r.Label+r.To, "\x00") // which separates the parts of a key
			return nil
		})
	})
}
