DROP TABLE alga_wipes;
