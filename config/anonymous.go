package config

import "regexp"

// anonymousField is the one part of the subject section that bears on decisions.
var anonymousField = regexp.MustCompile(`^subject\[\d+\]\.anonymous\b`)

// restrictAnonymous tells the policy, so that the API and the commands answer for that subject as a proxy is answered.
func (l *loader) restrictAnonymous() {
	for _, source := range l.file.Subject {
		if source.Anonymous != nil {
			l.Policy = l.Policy.WithAnonymous(source.Anonymous.Subject)
		}
	}
}
