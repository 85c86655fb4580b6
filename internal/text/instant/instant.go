// Package instant reads dates and times as spreadsheets and databases write them.
package instant

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// maxText is twice the longest spelling.
const maxText = 100

var (
	yearFirst  = regexp.MustCompile(`^(\d{4})([-/.])(\d\d?)([-/.])(\d\d?)`)
	compact    = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:t(\d\d)(\d\d)(\d\d)|$)`)
	yearLast   = regexp.MustCompile(`^(\d\d?)([-/.])(\d\d?)([-/.])(\d{4})`)
	dayFirst   = regexp.MustCompile(`^(\d\d?)(?:st|nd|rd|th|\.)?[- ]([a-z]{3,9})\.?,?[- ](\d{4})`)
	monthFirst = regexp.MustCompile(`^([a-z]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})`)
	weekday    = regexp.MustCompile(`^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?,? `)
	timeOfDay  = regexp.MustCompile(`^(?:t|,? |,? at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?: ?([ap])m)?`)
	zone       = regexp.MustCompile(`^ ?(?:z|utc|gmt|(?:utc|gmt)?([-+])(\d\d?)(?::?(\d\d))?(?: utc)?)$`)
	allDigits  = regexp.MustCompile(`^\d+(\.\d+)?$`)

	errSpelling = errors.New("write it as 2026-03-04 or 2026-03-04T17:00:00Z")
)

// Expiry reads an expiry date. The zero time means never: an empty cell, or a database's word for none.
func Expiry(text string) (time.Time, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "", "null", `\n`, "never", "infinity":
		return time.Time{}, nil
	case "-infinity":
		return Normal(time.Time{}), nil
	}
	return Parse(text)
}

// Normal returns a time as terms keep it: in UTC, to the microsecond, within the years
// that RFC 3339 can spell, and never the zero time, which would mean that it does not expire.
func Normal(t time.Time) time.Time {
	first, last := time.Time{}.Add(time.Microsecond), time.Date(9999, 12, 31, 23, 59, 59, 999_999_000, time.UTC)
	switch {
	case t.Before(first):
		return first
	case t.After(last):
		return last
	}
	return t.UTC().Truncate(time.Microsecond)
}

// Parse reads a date, with or without a time of day and an offset. What is not
// given is the start of the day, in UTC. Text that could mean two instants is an error.
func Parse(text string) (time.Time, error) {
	t, err := parse(text)
	if err != nil {
		return time.Time{}, fmt.Errorf("cannot read the date %.60q: %w", text, err)
	}
	return Normal(t), nil
}

func parse(text string) (time.Time, error) {
	if len(text) > maxText {
		return time.Time{}, errSpelling
	}
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t, nil
	}
	text = weekday.ReplaceAllString(strings.ToLower(strings.Join(strings.Fields(text), " ")), "")
	if m := compact.FindStringSubmatch(text); m != nil {
		rest := text[len(m[0]):]
		text = m[1] + "-" + m[2] + "-" + m[3]
		if m[4] != "" {
			text += "t" + m[4] + ":" + m[5] + ":" + m[6] + rest
		}
	}
	if allDigits.MatchString(text) {
		return time.Time{}, fmt.Errorf("a number could count days, seconds or milliseconds; %w", errSpelling)
	}
	year, month, day, rest, err := date(text)
	if err != nil {
		return time.Time{}, err
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if year == 0 || int(t.Month()) != month || t.Day() != day {
		return time.Time{}, errors.New("there is no such day")
	}
	if rest == "" {
		return t, nil
	}
	since, err := sinceMidnight(rest)
	return t.Add(since), err
}

func date(text string) (year, month, day int, rest string, err error) {
	if m := yearFirst.FindStringSubmatch(text); m != nil && m[2] == m[4] {
		return number(m[1]), number(m[3]), number(m[5]), text[len(m[0]):], nil
	}
	if m := dayFirst.FindStringSubmatch(text); m != nil && monthNamed(m[2]) > 0 {
		return number(m[3]), monthNamed(m[2]), number(m[1]), text[len(m[0]):], nil
	}
	if m := monthFirst.FindStringSubmatch(text); m != nil && monthNamed(m[1]) > 0 {
		return number(m[3]), monthNamed(m[1]), number(m[2]), text[len(m[0]):], nil
	}
	m := yearLast.FindStringSubmatch(text)
	if m == nil || m[2] != m[4] {
		return 0, 0, 0, "", errSpelling
	}
	day, month = number(m[1]), number(m[3])
	switch {
	case month > 12:
		day, month = month, day
	// No country writes the month first with dots.
	case day <= 12 && day != month && m[2] != ".":
		return 0, 0, 0, "", fmt.Errorf("either the day or the month could be first; %w", errSpelling)
	}
	return number(m[5]), month, day, text[len(m[0]):], nil
}

// sinceMidnight reads a time of day and its offset, and counts from midnight in UTC.
func sinceMidnight(text string) (time.Duration, error) {
	m := timeOfDay.FindStringSubmatch(text)
	if m == nil {
		return 0, errSpelling
	}
	hour, minute, second := number(m[1]), number(m[2]), number(m[3])
	if hour > 23 || minute > 59 || second > 59 || m[5] != "" && (hour == 0 || hour > 12) {
		return 0, errors.New("there is no such time of day")
	}
	if m[5] != "" {
		hour %= 12
	}
	if m[5] == "p" {
		hour += 12
	}
	since := time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(number((m[4] + "000000000")[:9]))
	text = text[len(m[0]):]
	if text == "" {
		return since, nil
	}
	m = zone.FindStringSubmatch(text)
	if m == nil || number(m[2]) > 15 || number(m[3]) > 59 {
		return 0, errors.New("write its time zone as Z, UTC or an offset such as +01:00")
	}
	offset := time.Duration(number(m[2])*60+number(m[3])) * time.Minute
	if m[1] == "-" {
		return since + offset, nil
	}
	return since - offset, nil
}

// number reads the digits that a pattern matched. None count as zero.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func monthNamed(name string) int {
	for month := time.January; month <= time.December; month++ {
		if strings.HasPrefix(strings.ToLower(month.String()), name) {
			return int(month)
		}
	}
	return 0
}
