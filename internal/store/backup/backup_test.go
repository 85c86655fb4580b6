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

func verify(text string) (Counts, error) { return Verify(strings.NewReader(text)) }

func TestAnExportThatWindowsOrGzipHasHandled(t *testing.T) {
	var zipped strings.Builder
	w := gzip.NewWriter(&zipped)
	Must(w.Write([]byte(whole)))(t)
	OK(t, w.Close())
	crlf := strings.ReplaceAll(whole, "\n", "\r\n\r\n")
	for _, text := range []string{whole, zipped.String(), "\ufeff" + crlf, "\xff\xfe" + strings.Join(strings.Split(crlf, ""), "\x00") + "\x00"} {
		Equal(t, Must(verify(text))(t), Counts{Relationships: 1, History: 1})
	}
}

func TestFaultsAreNamedByLine(t *testing.T) {
	for _, c := range [][3]string{
		{`"version":1`, `"version":3`, "line 1: a newer version"},
		{`rppm-export`, `other`, "line 1: this is not the first line"},
		{`"label":"r"`, `"label":"allowed(x)"`, "line 2:"},
		{`"label":"r"`, `"label":7`, "line 2:"},
		{`"label":"r"`, `"label":"` + strings.Repeat("r", maxLineBytes) + `"`, "line 2 is longer"},
		{`allowed(x)`, `allowed(*)`, "line 3:"},
		{`,"at":"2026-01-02T03:04:05Z"`, ``, "line 3: a history edge needs its time"},
		{`"history":1`, `"history":2`, "line 4: the end line counts"},
		{`"history":1}`, `"history":1}` + "\n{}", "line 5: text follows"},
		{`{"kind":"end","relationships":1,"history":1}`, ``, "cut short"},
	} {
		_, err := verify(strings.Replace(whole, c[0], c[1], 1))
		Is(t, err, ErrMalformed)
		Fails(t, err, c[2])
	}
}

func FuzzScan(f *testing.F) {
	f.Add(whole)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = scan(strings.NewReader(text), func(part *store.Batch, _ []byte) error {
			for _, r := range part.Add {
				Lacks(t, r.From+r.Label+r.To+r.Condition+r.Params, "\x00", "\t", "\n") // which separate the parts of a key or a row
				OK(t, schema.CheckName(r.Label))
			}
			for _, r := range part.Record {
				Lacks(t, r.From+r.Label+r.To, "\x00", "\t", "\n")
				OK(t, schema.CheckHistoryLabel(r.Label))
			}
			return nil
		})
	})
}
