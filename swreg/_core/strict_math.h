/* Put before each file for MSVC, which has no option for this. Before Visual Studio 2022, it fuses
   a product and a sum into one rounding unless it is told not to. */
#pragma fp_contract(off)
