package pip

import "github.com/rppm/rppm/internal/store"

// warnOfForgetting tells the unsettled requests that would add a relationship of an entity that it is gone.
// Its id may be another's by the time that their answers come, and their permits were not for that one.
func (t *transaction) warnOfForgetting(entity string) error {
	t.DependOn(store.Awaited(entity))
	for _, id := range t.AddingTo(entity) {
		if u := *t.Unsettled(id); u.Forgotten == "" {
			u.Forgotten = entity
			if err := t.keep(&u); err != nil {
				return err
			}
		}
	}
	return nil
}
