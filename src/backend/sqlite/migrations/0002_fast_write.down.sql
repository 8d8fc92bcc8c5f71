DROP VIEW alga_decided_put;
