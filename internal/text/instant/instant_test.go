package instant

import (
	"strings"
	"testing"
	"time"
)

var spellings = map[string][]string{
	"2026-03-04T00:00:00Z": {"2026-03-04", "2026/3/4", "20260304", "04.03.2026", "4 Mar 2026", "04-MAR-2026", "March 4, 2026",
		"Wednesday, 4th March 2026", " 2026-03-04 00:00:00 ", "2026-03-04 12:00 AM", "2026-03-03 19:00:00-05"},
	"2026-03-25T17:30:00Z": {"2026-03-25T17:30:00Z", "2026-03-25 17:30", "2026-03-25 18:30:00+01", "2026-03-25 23:00:00 +0530", "3/25/2026 5:30:00\u202fPM",
		"25/03/2026 17:30", "2026-03-25 17:30:00.000 UTC", "Wed, 25 Mar 2026 17:30:00 GMT", "20260325T173000Z", "2026-03-25 17:30:00 +0000 UTC"},
	"2026-03-03T00:00:00Z":        {"03/03/2026"},
	"2026-03-04T01:02:03.123456Z": {"2026-03-04 01:02:03.1234567", "2026-03-04T01:02:03.123456789Z"},
	"0001-01-01T00:00:00.000001Z": {"0001-01-01", "0001-01-01T00:00:00Z", "-infinity"},
	"0001-01-01T00:00:00Z":        {"", "NULL", `\N`, "never", "infinity"},
}

func TestSpellings(t *testing.T) {
	for want, texts := range spellings {
		for _, text := range texts {
			if got, err := Expiry(text); err != nil || got.Format(time.RFC3339Nano) != want {
				t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestWhatHasNoSingleMeaningIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"03/04/2026": "day or the month", "3-4-2026 10:00": "day or the month", "25/03/26": "write it as", "46085": "a number", "1772582400": "a number",
		"2026-02-30": "no such day", "0000-00-00 00:00:00": "no such day", "13/13/2026": "no such day", "2026-03-04 25:00": "no such time",
		"2026-03-04 10:00 CST": "time zone", "2026-03-045": "write it as", "Friday": "write it as", "2026-03": "write it as",
	} {
		if got, err := Expiry(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, texts := range spellings {
		for _, text := range texts {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(first.Format(time.RFC3339Nano)); first.IsZero() || err != nil || !again.Equal(first) {
			t.Fatalf("%q gave %v, and then %v, %v", text, first, again, err)
		}
	})
}
