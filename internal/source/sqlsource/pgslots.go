package sqlsource

import (
	"context"
	"fmt"
	"strconv"
	"time"
)

// slotPrefix starts the name of each sidecar's slot.
const slotPrefix = "rppm_"

// freeSlotsSQL counts the slots that sidecars may still take. They leave a reserve of a quarter, or two at
// most, so that a standby or a backup can always connect. The count is negative when the reserve is short.
const freeSlotsSQL = `SELECT least(slots - least(2, slots / 4) - (SELECT count(*) FROM pg_catalog.pg_replication_slots),
  senders - least(2, senders / 4) - (SELECT count(*) FROM pg_catalog.pg_stat_replication))
FROM (SELECT current_setting('max_replication_slots')::int AS slots, current_setting('max_wal_senders')::int AS senders) AS limits`

// reserveSQL also counts the sidecars whose turn it is to give a slot back before one slot's owner.
const reserveSQL = `SELECT (` + freeSlotsSQL + `), count(*) FROM pg_catalog.pg_replication_slots
WHERE temporary AND starts_with(slot_name, '` + slotPrefix + `') AND slot_name < %s`

// shortLooks is how many looks in a row must find the reserve short. Sidecars that start together overdraw it for a moment.
const shortLooks = 3

func (pg *postgres) freeSlots(ctx context.Context) (free int, err error) {
	err = pg.decode(ctx, freeSlotsSQL, &free)
	return free, err
}

// needFreeSlots returns errNoSlot unless sidecars may still take count more slots.
func (l *liveSession) needFreeSlots(ctx context.Context, count int) error {
	free, err := l.control.freeSlots(ctx)
	if err != nil {
		return err
	}
	if free < count {
		return errNoSlot
	}
	return nil
}

// watchReserve returns errNoSlot when this sidecar has to give its slot back. It returns only with an error.
func (l *liveSession) watchReserve(ctx context.Context) error {
	ticker := time.NewTicker(l.heartbeat())
	defer ticker.Stop()
	looks := 0 // in a row, that found the reserve short
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		row, err := l.ask(ctx, reserveStatement)
		if err != nil {
			return err
		}
		free, _ := strconv.Atoi(row[0]) // both are integers
		ahead, _ := strconv.Atoi(row[1])
		looks++
		if free >= 0 {
			looks = 0
		}
		if mustGiveBack(-free, ahead, looks) {
			return fmt.Errorf("%w, so ours was given back for standbys and backups", errNoSlot)
		}
	}
}

// mustGiveBack picks only as many sidecars as the reserve lacks slots. But one that is picked may be frozen, or of
// an older release. So while the reserve stays short, the turn passes to the next.
func mustGiveBack(lacking, ahead, looks int) bool {
	turn := 1 + max(0, ahead+1-lacking)
	return looks >= turn*shortLooks
}
